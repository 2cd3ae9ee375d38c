"""Fit the random process to measured history."""
