"""Settings for a process that is ours alone. The library never makes them."""

import atexit
import gc
import os

GC_THRESHOLD = 100_000  # new objects between collections; imports make nearly all, and none is garbage
REUSED_BYTES = 16 << 20  # more than a block of sound, or its spectra


def tune_for_a_command() -> None:
    """Call it before NumPy is imported. Workers inherit the variables."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small, and its threads spin while they wait
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # or parsing a command line would search every package
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)  # or leaving would search all objects for cycles several times
    reuse_freed_memory()


def reuse_freed_memory() -> None:
    """Once glibc has freed so large a block, it keeps smaller ones. Until then each array faults in fresh pages."""
    bytes(REUSED_BYTES)
