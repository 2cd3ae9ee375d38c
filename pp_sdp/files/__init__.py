"""Reading profiles from CSV and Excel files.

`text` and `excel` turn a file into rows; `weather` and `across` bring unusual tables into the usual shape. `layout`
finds the header and `table` gathers the columns.

A row's time is a day (`dates`) and a place in that day, which is a clock time (`stamps`) or a count (`periods`).
`times` finds the columns that hold them, `ends` tells starts from ends, and `zones` gives the instant.

`numbers` reads the values, and `duplicates` and `axis` make the steps even. `reader` joins them all.
"""

from pp_sdp.files.reader import read_profiles

__all__ = ["read_profiles"]
