"""From a kernel's source to machine code: Numba types and lowers it once, and LLVM does the rest for each target."""
