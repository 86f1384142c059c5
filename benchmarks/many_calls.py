"""What each of many calls in one process costs, as Markdown. It reads the memory from Linux's /proc.

A call is a voice agent's: 16-bit bytes in blocks of 20 ms, `stats` read at each, and replies at 24 kHz pushed ahead.
They are served in turn by one thread, so each finds the processor's caches filled by the others.
"""

import argparse
import mmap
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import soxr
from markdown_table import print_table

import aec
from aec import example
from aec.streams.samples import INT16_SCALE

CALLS, SECONDS, BLOCKS_PER_S, REPLY_RATE = 50, 14, 50, 24000
SETTINGS = ("default", 16000), ("default", 48000), ("light", 16000), ("light", 48000)


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE / 1e6


def audio(rate: int) -> tuple[list[bytes], list[bytes]]:
    """Each second of the reply, and each block of the microphone."""
    far, mic, *_ = example.call(SECONDS, rate)
    far, mic = ((samples * INT16_SCALE).astype("<i2") for samples in (soxr.resample(far, rate, REPLY_RATE), mic))
    return [*map(bytes, far.reshape(SECONDS, -1))], [*map(bytes, mic.reshape(SECONDS * BLOCKS_PER_S, -1))]


def serve(cancellers: list[aec.EchoCanceller], reply: list[bytes], mic: list[bytes]) -> None:
    for block, heard in enumerate(mic):
        for canceller in cancellers:
            if reply and block % BLOCKS_PER_S == 0:
                canceller.push_far(reply[block // BLOCKS_PER_S])
            canceller.process(mic=heard), canceller.stats.talking


def cost(preset: str, rate: int) -> list[object]:
    config, (reply, mic) = aec.load_config(preset), audio(rate)
    times, cancellers, before_mb = [time.process_time()], [], 0.0
    for _ in range(CALLS + 1):
        cancellers.append(aec.EchoCanceller(rate, config, far_sample_rate=REPLY_RATE))
        times.append(time.process_time())
        before_mb = before_mb or resident_mb()
    serve(cancellers[1:], reply, mic)
    calls, making_ms = CALLS * SECONDS / (time.process_time() - times[-1]), 1000 * np.diff(times)
    memory_mb = (resident_mb() - before_mb) / CALLS
    return [preset, rate // 1000, round(calls), f"{memory_mb:.1f}", round(making_ms[0]), f"{np.median(making_ms):.1f}"]


def growth(minutes: int) -> list[list[object]]:
    """Of one call, in which the agent replies for 14 s and is silent for 28."""
    (reply, mic), canceller = audio(16000), aec.EchoCanceller(16000, far_sample_rate=REPLY_RATE)
    noise = [*map(bytes, np.random.default_rng(0).integers(-5, 6, (2 * len(mic), len(mic[0]) // 2), np.int16))]
    rows: list[list[object]] = []
    for turn in range(1, turns := minutes * 60 // (3 * SECONDS) + 2):
        serve([canceller], reply, mic)
        serve([canceller], [], noise)
        if turn in (1, turns // 3, turns - 1):
            rows.append([round(turn * 3 * SECONDS / 60), f"{resident_mb():.1f}"])
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=30, help="the length of the long call")
    minutes = parser.parse_args().minutes
    aec.EchoCanceller(16000, far_sample_rate=REPLY_RATE)  # in a checkout, this compiles
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:  # as freed memory would be used again
        headings = ["Preset", "kHz", "Calls per core", "MB per call", "ms to make the first", "ms to make another"]
        print_table(f"{CALLS} calls", headings, fresh.map(cost, *zip(*SETTINGS, strict=True)))
        print_table("One long call", ["Minutes", "MB of the process"], fresh.submit(growth, minutes).result())
