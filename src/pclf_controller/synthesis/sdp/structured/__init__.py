"""An interior-point solver that keeps the form ``L X Rᵀ`` of our LMIs and follows their graph."""
