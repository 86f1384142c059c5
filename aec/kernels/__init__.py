"""How Numba kernels are written, compiled and loaded. Nothing here knows of echo."""
