"""Read profiles from CSV and Excel files.

`text` and `excel` turn a file into rows; `across` and `weather` bring unusual tables into the usual shape. `layout`
finds the header and `table` gathers the columns. `names` and `stamps` know how names and times are written.

A stamp is a day (`dates`) and a time of day, which may be a count (`periods`). `sources` finds each in a column, the
header or a title, and `times` reads them. `ends` tells starts from ends, and `zones` gives the instant.

`numbers` reads the values, and `axis` and `gaps` make the steps even. `reader` joins them all.
"""

from pp_sdp.files.reader import read_profiles

__all__ = ["read_profiles"]
