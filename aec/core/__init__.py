"""The signal path, as Numba stages with no I/O. Start at `pipeline.py`."""
