"""Where the default chain's time goes, as Markdown. It reads the cycle counter of an x86 processor."""

import time
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from markdown_table import print_table
from numba.core import cgutils
from numba.extending import intrinsic

import aec
from aec import chains, example
from aec.core.filters.subband import filter_hop
from aec.core.front import analyse_ends, judge, listen, take
from aec.core.spectra.framing import synthesise
from aec.core.steering.drift import follow
from aec.core.steering.recovery import relocate, watch
from aec.core.subband_chain import guard, is_trusted
from aec.core.suppressor.stage import apply, decide, observe
from aec.kernels.jit import inline, kernel

STAGES = (
    "intake and high-pass",
    "transforms of far and mic",
    "delay search",
    "subband filter",
    "recovery, drift and guard",
    "suppressor: features",
    "suppressor: network",
    "suppressor: gains and comfort noise",
    "inverse transform",
)
RATES, SECONDS, ROUNDS = (16000, 48000), 20, 5


@intrinsic
def _cycles(_: Any) -> Any:
    def emit(context: Any, builder: Any, *_: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.readcyclecounter"), [])

    return numba.int64(), emit


@inline
def _lap(totals: np.ndarray, stage: int, since: int) -> int:
    now = _cycles()
    totals[stage] += now - since
    return now


@kernel
def _run(s: Any, mic: np.ndarray, far: np.ndarray, totals: np.ndarray) -> None:
    """The hops of `aec.core.subband_chain.process`, with a stopwatch."""
    front, t = s.front, _cycles()
    for start in range(0, len(mic), front.framing.hop):
        take(front, mic, far, start)
        t = _lap(totals, 0, t)
        analyse_ends(front)
        t = _lap(totals, 1, t)
        if listen(front):
            relocate(s.recovery, front.search.lag, front.jumped)
        t = _lap(totals, 2, t)
        filter_hop(s.linear, front.mic, front.hearing)
        t = _lap(totals, 3, t)
        judge(front, s.linear.error)
        watch(s.recovery, front.mic)
        follow(s.drift, s.linear, is_trusted(front))
        guard(s)
        t = _lap(totals, 4, t)
        due = observe(s.suppressor, s.linear.residual, s.recovery.suspicion)
        t = _lap(totals, 5, t)
        if due:
            decide(s.suppressor)
        t = _lap(totals, 6, t)
        apply(s.suppressor)
        t = _lap(totals, 7, t)
        synthesise(front.framing, front.out, front.out_frame)
        t = _lap(totals, 8, t)


def microseconds(rate: int) -> np.ndarray:
    """Of each stage, per 10 ms of sound."""
    far, mic, *_ = example.call(SECONDS, rate)
    state, totals = chains.build(rate, aec.Config(), 1)[0], np.zeros(len(STAGES))
    started = time.perf_counter()
    _run(state, mic, far, totals)
    elapsed = time.perf_counter() - started
    expected = aec.EchoCanceller(rate).process(far=far, mic=mic)[-1]
    assert np.isclose(state.front.out_frame[0], expected, atol=1e-3), "this is no longer the product's chain"
    return totals / totals.sum() * elapsed * 1e4 / SECONDS


if __name__ == "__main__":
    columns = np.array([np.median([microseconds(rate) for _ in range(ROUNDS)], axis=0) for rate in RATES])
    rows = zip([*STAGES, "all"], [*columns.T, columns.sum(axis=1)], strict=True)
    headings = ["Stage", *(f"{rate // 1000} kHz" for rate in RATES)]
    print_table("Microseconds per 10 ms", headings, ([name, *times.round(1)] for name, times in rows))
