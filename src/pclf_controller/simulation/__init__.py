"""Switching signals, plant stepping and closed-loop runs."""
