"""A policy to the net and back, and the checks that it still fits the net."""
