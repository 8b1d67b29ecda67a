"""The mathematics that every other layer shares. Needs numpy alone."""
