"""The kernels give the same sound on lesser processors, which may share a cache folder with this one."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import llvmlite.binding
import numpy as np
import pytest
from helpers import RATE, reduction_db

import aec
from aec import example
from aec.config import SUBBAND

TARGETS = {"avx2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}, "generic": {"NUMBA_CPU_NAME": "generic"}}
CLEAN_A_CALL = """
import sys, numpy, aec, aec.example
far, mic, *_ = aec.example.call(6, ring_ms=25)
out = aec.cancel(far=far, mic=mic, sample_rate=16000, config=aec.Config(algorithm=sys.argv[1]))
sys.stdout.buffer.write(out.tobytes())
"""


def cleaned_on(target, algorithm):
    command, root = [sys.executable, "-c", CLEAN_A_CALL, algorithm], Path(aec.__file__).parent.parent
    return np.frombuffer(subprocess.check_output(command, cwd=root, env=os.environ | target), np.float32)


CASES = [("generic", SUBBAND), ("generic", "de-iml-apa")]
if llvmlite.binding.get_host_cpu_features().get("avx2"):
    CASES.append(("avx2", SUBBAND))


@pytest.fixture(scope="module")
def elsewhere():
    """Each case compiles for half a minute the first time, hence so few, and side by side."""
    with ThreadPoolExecutor() as pool:
        return dict(zip(CASES, pool.map(lambda case: cleaned_on(TARGETS[case[0]], case[1]), CASES), strict=True))


@pytest.mark.parametrize(("target", "algorithm"), CASES)
def test_another_target_agrees_and_leaves_the_cache_usable(elsewhere, target, algorithm):
    far, mic, near, _ = example.call(6, ring_ms=25)
    here = aec.cancel(far=far, mic=mic, sample_rate=RATE, config=aec.Config(algorithm=algorithm))
    there = elsewhere[target, algorithm]
    assert reduction_db(mic, there, 2, 4) == pytest.approx(reduction_db(mic, here, 2, 4), abs=1)
    assert reduction_db(near, there - here, 4.5) > 30
    assert reduction_db(mic, cleaned_on({}, algorithm) - here) > 40
