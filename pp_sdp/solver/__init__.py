"""Compiles the stage model once, and solves it for many cases: arrays in, arrays out."""
