"""This package is the command line, `pp-sdp`."""

from pp_sdp.cli.program import main

__all__ = ["main"]
