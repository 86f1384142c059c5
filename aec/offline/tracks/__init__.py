"""Several people's tracks, each without the others.

`levels` measures every track once. From those levels, `lags` finds where two tracks share sound, `links` says whose
sound it is, and `ownership` which parts of a track are its own speaker's. `cleaner` cancels those parts from the other
tracks, and `postfilter` suppresses what is left. `process` does it all for files.
"""
