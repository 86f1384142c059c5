"""The signal path, as Numba stages with no I/O. Each chain reads as that path; its stages are grouped by job."""
