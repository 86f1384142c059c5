"""Compile the kernels that every preset needs, for this machine or for every platform.

The wheel's build runs this. Usage: python -m tools.compile_kernels FOLDER [--all-platforms]
"""

import argparse
import dataclasses
import gc
import itertools
import multiprocessing
import os
import sys
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import aec
from aec.config.presets import preset_names
from aec.kernels import jit, store, targets
from aec.kernels.compiler.machine_code import bitcode, optimise
from aec.support.settings import settings_of

MAX_WORKERS = 4  # each holds its own Numba, and a container may see more cores than it has memory for


def needed() -> list[store.Variant]:
    """Found without compiling. Sizes and rates are run-time values, so only presets and switches make a difference."""
    switches = [setting.name for setting in settings_of(aec.Config) if setting.kind is bool]
    with mock.patch.object(jit, "LOADED", {}) as asked, mock.patch.object(jit, "_load", lambda _: lambda *_: 0):
        for name, *values in itertools.product(preset_names(), *[(False, True)] * len(switches)):
            config = dataclasses.replace(aec.load_config(name), **dict(zip(switches, values, strict=True)))
            aec.EchoCanceller(16000, config, far_sample_rate=24000)
    return list(asked)


def this_machine() -> list[targets.Target]:
    """This processor, and the least of its kind, which NUMBA_CPU_NAME=generic chooses."""
    host = targets.host()
    least = [target for target in targets.SHIPPED if target.triple == host.triple][-1:]
    return list(dict.fromkeys([host, *least])) if least else []


def write(folder: Path, variants: Sequence[store.Variant], machines: Sequence[targets.Target]) -> None:
    """This process lowers one kernel after another, and the workers optimise each for every machine."""
    folder.mkdir(parents=True, exist_ok=True)
    jobs = {}
    # Those with the least state come first, so that the workers have finished them when the largest is lowered.
    variants = sorted(variants, key=lambda variant: len(repr(variant.kinds)))
    with _workers() as workers:
        for variant, target in itertools.product(variants, filter(_is_known, machines)):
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--all-platforms", action="store_true")
    options = parser.parse_args()
    gc.disable()  # Numba keeps most of the millions of objects that it makes, so looking through them is wasted
    write(options.folder, needed(), targets.SHIPPED if options.all_platforms else this_machine())
    os._exit(0)  # and so is freeing them
