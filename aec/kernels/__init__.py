"""How Numba kernels are written, compiled and loaded. Nothing here knows of echo.

`jit`, `simd` and `state` are what a kernel's author uses. `targets`, `store` and `loader` find and load machine code.
Only `compiler` imports Numba, and it is imported only when no such code is found.
"""
