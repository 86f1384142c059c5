"""Where the subband pipeline's time goes, as Markdown. It reads the cycle counter of an x86 processor.

The product's own kernel is compiled, with a stopwatch around the call of each stage.
"""

import functools
import time
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np
from llvmlite import ir
from markdown_table import print_table
from numba.core import cgutils

import aec
from aec import example
from aec.canceller import chains
from aec.core import pipeline
from aec.core.linear import subband_stage
from aec.kernels import loader, store, targets
from aec.kernels.compiler.functions import implements, lower
from aec.kernels.compiler.machine_code import generate
from aec.kernels.jit import routine
from aec.kernels.state import kind_of

Stages = Mapping[str, tuple[ModuleType, str]]  # the module that calls each, and the names of the routines

STAGES: Stages = {
    "Framing and high-pass": (pipeline, "_deinterleave _interleave"),
    "STFT of the far end": (pipeline, "push"),
    "STFT of the microphone": (subband_stage, "analyse_mic"),
    "Delay estimator": (subband_stage, "update_delay align_far"),
    "Subband filter": (subband_stage, "estimate_echo update_ceiling clip_estimate adapt"),
    "Adaptation control": (subband_stage, "measure_error _track_path _protect_from_divergence complete_frame"),
    "Post-filters": (pipeline, "apply_postfilters"),
    "Inverse STFT": (pipeline, "synthesise"),
}
COLUMNS = ("default", 16000), ("default", 48000), ("light", 16000), ("light", 48000)
SECONDS, ROUNDS = 20, 15
_WORD = ir.IntType(64)


def _timed(function: Callable[..., Any], total: np.ndarray) -> Callable[..., Any]:
    """A stand-in for `function` in kernels, which adds the cycles that it takes to `total[0]`."""

    @functools.wraps(function)
    def stand_in(*arguments: Any) -> None: ...

    @implements(stand_in)
    def _(*kinds: Any) -> Any:
        callee = lower(function, kinds)

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            clock = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_WORD, []), "llvm.readcyclecounter")
            context.add_linking_libs([callee.library])
            cell, start = builder.inttoptr(_WORD(total.ctypes.data), _WORD.as_pointer()), builder.call(clock, [])
            result = context.call_internal(builder, callee.fndesc, callee.signature, values)
            builder.store(builder.add(builder.load(cell), builder.sub(builder.call(clock, []), start)), cell)
            return result

        return callee.signature.return_type(*kinds), emit

    return stand_in


class Stopwatch:
    """It alters the stages' modules, so a process can have only one, and should compile nothing after it."""

    def __init__(self, stages: Stages) -> None:
        self._cycles = np.zeros(len(stages) + 1, np.int64)
        for row, (module, names) in enumerate(stages.values()):
            for name in names.split():
                setattr(module, name, _timed(getattr(module, name), self._cycles[row:]))
        state, kernel = chains.build(16000, aec.Config(), 1)
        samples = kind_of(np.zeros(0, np.float32))
        variant = store.Variant(_whole(kernel, self._cycles[-1:]), (kind_of(state), *[samples] * 3), None)
        self._process = loader.load(generate(variant, targets.host()))  # not cached, as it holds addresses

    def microseconds(self, config: aec.Config, rate: int, far: np.ndarray, mic: np.ndarray) -> np.ndarray:
        """Of each stage and then of all, per 10 ms of sound."""
        state, self._cycles[:] = chains.build(rate, config, 1)[0], 0
        started = time.perf_counter()
        self._process(state, mic, far, np.empty_like(mic))
        return self._cycles / self._cycles[-1] * (time.perf_counter() - started) * 1e4 * rate / len(mic)


def _whole(kernel: Any, total: np.ndarray) -> Callable[..., Any]:
    process = _timed(kernel._function, total)
    return routine(lambda state, mic, far, out: process(state, mic, far, out))


def main() -> None:
    stopwatch = Stopwatch(STAGES)
    calls = [(aec.load_config(preset), rate, *example.call(SECONDS, rate)[:2]) for preset, rate in COLUMNS]
    rounds = [[stopwatch.microseconds(*call) for call in calls] for _ in range(ROUNDS)]  # so a disturbance hits all
    columns = [min(column, key=lambda times: times[-1]).round(1) for column in zip(*rounds, strict=True)]
    headings = ["Stage", *(f"`{preset}`, {rate // 1000} kHz" for preset, rate in COLUMNS)]
    print_table("Microseconds per 10 ms", headings, map(list, zip([*STAGES, "All"], *columns, strict=True)))


if __name__ == "__main__":
    main()
