"""What a canceller costs on this machine."""

import dataclasses
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from aec import example
from aec.canceller import EchoCanceller
from aec.config import SUBBAND, Config

MIN_PROCESSOR_S = 0.5  # the call is repeated for this long, since some systems' clocks tick every 16 ms
_GIVE_UP_COMPILING = "import aec.kernels.jit; aec.kernels.jit.on_first_compile(lambda: os._exit(0))"

Blocks = list[tuple[np.ndarray, np.ndarray]]


@dataclasses.dataclass(frozen=True)
class Cost:
    """One row of `aec bench`; docs/bench.md explains the fields."""

    algorithm: str
    suppress: bool
    taps: int | None
    order: int | None
    sample_rate: int
    block_samples: int
    realtime_factor: float
    block_median_us: float
    block_p99_us: float
    block_worst_us: float
    deadline_us: float
    latency_ms: float
    memory_mb: float
    new_stream_ms: float
    startup_s: float
    precompiled: bool


def call_in_blocks(seconds: float, rate: int, block_samples: int) -> Blocks:
    """The simulated call as whole (far, mic) blocks."""
    far, mic, *_ = example.call(seconds, rate)
    starts = range(0, len(mic) - block_samples + 1, block_samples)
    return [(far[start : start + block_samples], mic[start : start + block_samples]) for start in starts]


def measure(config: Config, rate: int, block_ms: float, seconds: float) -> Cost:
    """Stream a simulated call from Python, as a program would."""
    block_samples = max(1, round(block_ms * rate / 1000))
    memory_bytes = _memory_bytes(config, rate)
    started = time.perf_counter()
    canceller = EchoCanceller(rate, config)
    new_stream_s = time.perf_counter() - started
    block_s, processor_s = _stream(canceller, call_in_blocks(seconds, rate, block_samples))
    median_us, p99_us, worst_us = (1e6 * np.percentile(block_s, [50, 99, 100])).tolist()
    startup_s, precompiled = _startup(config, rate)
    return Cost(
        algorithm=config.algorithm,
        suppress=config.suppress,
        taps=None if config.algorithm == SUBBAND else config.taps,
        order=None if config.algorithm == SUBBAND else config.order,
        sample_rate=rate,
        block_samples=block_samples,
        realtime_factor=len(block_s) * block_samples / rate / processor_s,
        block_median_us=median_us,
        block_p99_us=p99_us,
        block_worst_us=worst_us,
        deadline_us=1e6 * block_samples / rate,
        latency_ms=1000 * canceller.latency_samples / rate,
        memory_mb=memory_bytes / 1e6,
        new_stream_ms=1000 * new_stream_s,
        startup_s=startup_s,
        precompiled=precompiled,
    )


def _stream(canceller: EchoCanceller, blocks: Blocks) -> tuple[list[float], float]:
    """Each block's time by the wall clock, which is what a deadline sees, and the processor time of all."""
    block_s, processor_s = [], 0.0
    while processor_s < MIN_PROCESSOR_S:
        canceller.reset()
        pass_started = time.thread_time()
        for far, mic in blocks:
            started = time.perf_counter()
            canceller.process(far=far, mic=mic)
            block_s.append(time.perf_counter() - started)
        processor_s += time.thread_time() - pass_started
    return block_s, processor_s


def _memory_bytes(config: Config, rate: int) -> int:
    EchoCanceller(rate, config)  # what all streams share is loaded now, and not counted
    tracemalloc.start()
    try:
        _stream_kept_alive = EchoCanceller(rate, config)
        return tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


def _startup(config: Config, rate: int) -> tuple[float, bool]:
    """The time from starting a new Python to its first block, and whether the kernels came with the package."""
    with tempfile.TemporaryDirectory() as empty:
        fresh_s = _first_block_s(config, rate, _GIVE_UP_COMPILING, NUMBA_CACHE_DIR=empty)
    return fresh_s or _first_block_s(config, rate), bool(fresh_s)


def _first_block_s(config: Config, rate: int, preamble: str = "", **variables: str) -> float:
    """0 if the preamble gave up."""
    code = f"""
import os, numpy; from aec import Config, EchoCanceller; {preamble}
block = numpy.zeros({rate // 100}, "float32")
EchoCanceller({rate}, {config!r}).process(far=block, mic=block)
os.write(1, b"cleaned"); os._exit(0)
"""
    started = time.perf_counter()
    folder = Path(__file__).parent.parent
    cleaned = subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=os.environ | variables)
    return time.perf_counter() - started if cleaned else 0.0
