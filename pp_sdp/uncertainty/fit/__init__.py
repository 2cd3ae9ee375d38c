"""Fits the random process to measured history."""
