"""Textbook tools for one linear system: LQR, Kalman filter, LQG and PID."""
