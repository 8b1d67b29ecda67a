"""Controllers that no one LMI gives: those with an estimator, and robust ones that use rules."""
