"""Reading profiles from CSV and Excel files.

`text` and `excel` turn a file into rows, `layout` finds the header and `table` gathers the columns. `stamps`, `times`
and `zones` give each row its instant, `numbers` its values, and `axis` makes the steps even. `reader` joins them.
"""

from pp_sdp.files.reader import read_profiles

__all__ = ["read_profiles"]
