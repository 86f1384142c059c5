"""Measures and conveniences that the tests share."""

import importlib
import itertools
import os
import shlex
import shutil
import subprocess

import numpy as np
import pytest

RATE = 16000


def reduction_db(before, after, start_s=0, stop_s=None, rate=RATE):
    """How much weaker `after` is than `before` in a stretch of time."""
    span = slice(round(start_s * rate), None if stop_s is None else round(stop_s * rate))
    power_before, power_after = (np.mean(np.square(each[span], dtype=float)) for each in (before, after))
    return 10 * np.log10(power_before / (power_after + 1e-30))


def feed(canceller, *, mic, far=None, sizes=(160,)):
    """Stream in blocks whose lengths cycle through `sizes`. The result lags by the canceller's latency."""
    blocks, start = [], 0
    for size in itertools.cycle(sizes):
        span = slice(start, start + size)
        blocks.append(canceller.process(mic=mic[span], far=None if far is None else far[span]))
        start += size
        if start >= len(mic):
            break
    return np.concatenate(blocks)


def unavailable(reason):
    """Skip for want of something optional, but fail in CI, which must have everything."""
    if os.environ.get("AEC_TEST_ALL"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason, allow_module_level=True)


def import_optional(name):
    """Import a module of an optional extra."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        return unavailable(f"needs {name}: {error}")


def ffmpeg(line, program="ffmpeg"):
    """Run the ffmpeg program, which makes and judges files apart from our code, and return its standard output."""
    path = shutil.which(program) or unavailable(f"needs {program}")
    arguments = [path, "-loglevel", "error", *shlex.split(line)]
    return subprocess.run(arguments, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, check=True).stdout


def contents(folder):
    """Of all that is in it and below, to show that nothing has changed."""
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
