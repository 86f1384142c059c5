"""Limits that the core shares with its callers."""

TINY = 1e-18  # a power far below any recording's noise, which keeps quotients finite
ABSURD = 65536.0  # no sample is this large: full scale is 1, but floats on the scale of 16-bit integers still work
MAX_ARRIVALS = 4  # of the echo, each with a delay of its own
