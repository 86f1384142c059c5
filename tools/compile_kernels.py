"""Compile the kernels that every preset needs, for each kind of machine that the package comes ready for.

The wheel's build runs this. Usage: python -m tools.compile_kernels FOLDER
"""

import itertools
import multiprocessing
import os
import sys
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import aec
from aec.kernels import jit, store, targets
from aec.kernels.compiler.machine_code import bitcode, optimise
from aec.presets import preset_names

MAX_WORKERS = 4  # each holds its own Numba, and a container may see more cores than it has memory for


def needed() -> list[store.Variant]:
    """Sizes and rates are run-time values, so one canceller for each preset shows all, if it resamples."""
    jit.LOADED.clear()
    for name in preset_names():
        aec.EchoCanceller(16000, aec.load_config(name), far_sample_rate=24000)
    return list(jit.LOADED)


def write(folder: Path, variants: Sequence[store.Variant], machines: Sequence[targets.Target]) -> None:
    jobs = {}
    with _workers() as workers:
        for target, variant in itertools.product(filter(_is_known, machines), variants):
            if code := next(store.find(variant, target), None):
                store.write(folder, variant, target, code)
            else:
                jobs[variant, target] = workers.submit(optimise, bitcode(variant, target), target)
    for (variant, target), job in jobs.items():
        store.write(folder, variant, target, job.result())


def _is_known(target: targets.Target) -> bool:
    try:
        target.machine()
    except RuntimeError as error:
        print(f"{target.triple} will compile on first use: {error}", file=sys.stderr)
        return False
    return True


def _workers() -> Executor:
    """Processes, since llvmlite lets one thread work at a time."""
    try:
        return ProcessPoolExecutor(min(os.cpu_count() or 1, MAX_WORKERS), multiprocessing.get_context("spawn"))
    except (NotImplementedError, OSError):  # a sandbox without semaphores
        return ThreadPoolExecutor(1)


if __name__ == "__main__":
    write(Path(sys.argv[1]), needed(), targets.SHIPPED)
