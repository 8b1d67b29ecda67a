"""Errors, array helpers and option tables, which every other layer uses. Needs numpy alone."""
