"""Processor time beside AEC3, Speex and padasip, and how it scales, as Markdown. Run it on a quiet machine."""

import argparse
import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from functools import partial

import llvmlite.binding
import numba
import numpy as np
import soxr
from markdown_table import print_table
from peers import speex

import aec
from aec import example
from aec.cli.bench.cost import call_in_blocks
from aec.kernels.targets import AVX512, host

RATE, SPEECH_RATE = 16000, 24000
ROUNDS = 5
TAPS, ORDER = 512, 4
LESSER_CPUS = ("x86-64-v3", "generic") if host().cpu == AVX512 else ("generic",)
PAPER = {"algorithm": "de-iml-apa", "taps": TAPS, "order": ORDER, "suppress": False}
PADASIP_SAMPLES = 4000  # it is too slow for the whole call, so its time is scaled up
GROWTH = 10

Work = Callable[[], object]
Rows = Iterator[tuple[str, ...]]


def race(first: Work, second: Work, clock: Callable[[], float] = time.process_time) -> np.ndarray:
    """Run both in turn, so that a disturbance hits both. Returns median seconds of each, and of second/first."""

    def timed(work: Work) -> float:
        started = clock()
        work()
        return clock() - started

    first(), second()
    rounds = np.array([(timed(first), timed(second)) for _ in range(ROUNDS)])
    return np.median(np.column_stack([rounds, rounds[:, 1] / rounds[:, 0]]), axis=0)


def streamed(seconds: float, rate: int = RATE, block_ms: int = 10, **settings: object) -> Work:
    blocks = call_in_blocks(seconds, rate, rate * block_ms // 1000)

    def work() -> None:
        canceller = aec.EchoCanceller(rate, aec.Config(**settings))
        for far, mic in blocks:
            canceller.process(far=far, mic=mic)

    return work


def pcm(samples: np.ndarray) -> np.ndarray:
    return np.rint(32767 * samples).astype("<i2")


def as_an_agent(seconds: float, mic: np.ndarray) -> Work:
    """As the frameworks call it: speech at 24 kHz queued ahead, 20 ms of bytes at a time, and `stats` for each."""
    speech = pcm(soxr.resample(example.call(seconds).far, RATE, SPEECH_RATE)).tobytes()
    packets = [pcm(mic[start : start + RATE // 50]).tobytes() for start in range(0, len(mic), RATE // 50)]

    def work() -> int:
        canceller, talking = aec.EchoCanceller(RATE, far_sample_rate=SPEECH_RATE), 0
        canceller.push_far(speech)
        for packet in packets:
            canceller.process(mic=packet)
            talking += canceller.stats.talking
        return talking

    return work


def aec3_streamed(seconds: float, rate: int, mic: np.ndarray | None = None) -> Work:
    """Through pywebrtc-audio, since LiveKit's binding would add the cost of its messages to AEC3's."""
    import pywebrtc_audio

    blocks = call_in_blocks(seconds, rate, step := rate // 100)
    if mic is not None:
        blocks = [(far, mic[n * step :][:step]) for n, (far, _) in enumerate(blocks)]

    def work() -> None:
        canceller = pywebrtc_audio.EchoCanceller(rate)
        for far, mic in blocks:
            canceller.process(mic, far)

    return work


def padasip_apa(far: np.ndarray, mic: np.ndarray) -> Work:
    import padasip

    stop = TAPS - 1 + PADASIP_SAMPLES
    history = np.lib.stride_tricks.sliding_window_view(far[:stop].astype(float), TAPS)[:, ::-1]
    return lambda: padasip.filters.FilterAP(TAPS, order=ORDER, mu=0.5, w="zeros").run(mic[TAPS - 1 : stop], history)


def peers(seconds: float) -> None:
    def row(name: str, ours: Work, peer: str, theirs: Work, scale: float = 1) -> tuple[str, ...]:
        our_s, their_s, lead = race(ours, theirs) * (1, scale, scale)
        return name, f"{seconds / our_s:.0f}", peer, f"{seconds / their_s:.3g}", f"{lead:.1f}"

    def rows() -> Rows:
        for rate in RATE, 48000:
            yield row(f"default, {rate // 1000} kHz", streamed(seconds, rate), "AEC3", aec3_streamed(seconds, rate))
        for name, settings in ("`light`", asdict(aec.load_config("light"))), ("`denoise`", {"denoise": True}):
            yield row(f"{name}, 16 kHz", streamed(seconds, **settings), "AEC3", aec3_streamed(seconds, RATE))
        far, mic, _, echo = example.call(seconds)
        for name, heard in ("an agent's call", mic), ("the same with a headset", mic - echo):
            yield row(name, as_an_agent(seconds, heard), "AEC3", aec3_streamed(seconds, RATE, heard))
        yield row("default, 16 kHz", streamed(seconds), "Speex with its preprocessor", partial(speex, far, mic, RATE))
        long_speex = partial(speex, far, mic, RATE, suppress=False, tail_ms=192)
        yield row("subband filter alone", streamed(seconds, suppress=False), "Speex filter, 192 ms", long_speex)
        short_speex = partial(speex, far, mic, RATE, suppress=False, tail_ms=1000 * TAPS // RATE, frame_ms=8)
        yield row("`de-iml-apa` alone", streamed(seconds, **PAPER), "Speex filter, 512 taps", short_speex)
        far, mic, *_ = example.call(seconds, delay_ms=2, ring_ms=25, near_from_s=seconds)
        bare = partial(aec.identify, far=far, mic=mic, algorithm="de-iml-apa", taps=TAPS, order=ORDER)
        bare = partial(bare, noise_variance=2.5e-8)
        yield row("`aec.identify`, `de-iml-apa`", bare, "Speex filter, 512 taps", short_speex)
        yield row(
            "`aec.identify`, `de-iml-apa`", bare, "padasip APA", padasip_apa(far, mic), len(mic) / PADASIP_SAMPLES
        )

    print_table("Beside the peers", ("aec", "Times real time", "Peer", "Times real time", "Ratio"), rows())


def scaling(seconds: float) -> None:
    usual, paper = streamed(seconds), streamed(seconds, **PAPER)
    tail_ms = aec.Config().tail_ms
    trials = {
        f"L, from {TAPS} (`de-iml-apa` alone)": (paper, streamed(seconds, **PAPER | {"taps": GROWTH * TAPS})),
        f"`tail_ms`, from {tail_ms:g} (default)": (usual, streamed(seconds, tail_ms=GROWTH * tail_ms)),
        f"length, from {seconds:g} s (default)": (usual, streamed(GROWTH * seconds)),
        f"length, from {seconds:g} s (`de-iml-apa` alone)": (paper, streamed(GROWTH * seconds, **PAPER)),
    }
    rows = ((name, f"{race(*pair)[2]:.1f}") for name, pair in trials.items())
    print_table("Scaling", (f"{GROWTH} times the", "Times the processor time"), rows)


def threads(seconds: float) -> None:
    def rows() -> Rows:
        with ThreadPoolExecutor(2) as pool:
            for block_ms in 10, 100:
                work = streamed(seconds, block_ms=block_ms)
                together = partial(lambda work: [job.result() for job in (pool.submit(work), pool.submit(work))], work)
                yield f"{block_ms} ms", f"{2 / race(work, together, time.perf_counter)[2]:.2f}"

    print_table("Two cancellers on two threads", ("Block", "Times the throughput of one"), rows())


def targets(seconds: float) -> None:
    """Each target costs a compilation the first time."""
    settings = {"this processor": {}} | {cpu: {"NUMBA_CPU_NAME": cpu} for cpu in LESSER_CPUS}
    algorithms = "subband-iml-apa", "de-iml-apa"
    command = [sys.executable, "-m", "aec", "bench", "--json", f"--seconds={seconds}"]

    def rows() -> Rows:
        for name, variables in settings.items():
            output = subprocess.check_output(
                [*command, f"--algorithm={','.join(algorithms)}"], env=os.environ | variables
            )
            yield name, *(f"{cost['realtime_factor']:.0f}" for cost in json.loads(output))

    print_table("Times real time by compilation target, with the suppressor", ("Target", *algorithms), rows())


def main() -> None:
    parts = {part.__name__: part for part in (peers, scaling, threads, targets)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="print only these tables")
    parser.add_argument("--seconds", type=float, default=20, help="the length of the simulated call")
    options = parser.parse_args()
    features = llvmlite.binding.get_host_cpu_features()
    vectors = next((name for name in ("avx512f", "avx2", "neon") if features.get(name)), "no wide vectors")
    print(
        f"Processor: {llvmlite.binding.get_host_cpu_name()} ({vectors}), {os.cpu_count()} cores. "
        f"Python {platform.python_version()}, Numba {numba.__version__}. A simulated call of {options.seconds:g} s; "
        f"16 kHz, 10 ms blocks, L={TAPS} and P={ORDER} unless stated; medians of {ROUNDS} rounds.\n"
    )
    for name in options.only:
        parts[name](options.seconds)


if __name__ == "__main__":
    main()
