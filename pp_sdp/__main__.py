"""`python -m pp_sdp` does the same as `pp-sdp`."""

from pp_sdp.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
