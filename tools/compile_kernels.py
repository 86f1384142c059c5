"""Compile the kernels that every preset needs, for each kind of machine that the package comes ready for.

The wheel's build runs this. Usage: python tools/compile_kernels.py FOLDER
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import aec
from aec.kernels import jit, store, targets
from aec.kernels.compiler.machine_code import generate
from aec.presets import preset_names


def needed() -> list[store.Variant]:
    """Sizes and rates are run-time values, so one canceller for each preset shows all, if it resamples."""
    jit.LOADED.clear()
    for name in preset_names():
        aec.EchoCanceller(16000, aec.load_config(name), far_sample_rate=24000)
    return list(jit.LOADED)


def write(folder: Path, variants: Sequence[store.Variant], machines: Sequence[targets.Target]) -> None:
    for target in machines:
        try:
            target.machine()
        except RuntimeError as error:
            print(f"{target.triple} will compile on first use: {error}", file=sys.stderr)
            continue
        for variant in variants:
            store.write(folder, variant, target, next(store.find(variant, target), None) or generate(variant, target))


if __name__ == "__main__":
    write(Path(sys.argv[1]), needed(), targets.SHIPPED)
