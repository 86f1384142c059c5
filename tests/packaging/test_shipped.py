"""A copy of the package with its kernels compiled ahead, as in a wheel, and run with an empty cache."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import reduction_db

import aec
from aec import example
from aec.config import presets
from aec.dsp.resampler import Resampler
from aec.kernels import store, targets
from tools import compile_kernels

CLEAN = """
import aec.example, aec.config.presets, numpy
far, mic, *_ = aec.example.call(6, ring_ms=25)
result = {}
for name in aec.config.presets.preset_names():
    config = aec.load_config(name)
    aec.EchoCanceller(44100, config, far_channels=2, far_sample_rate=8000)
    result[name] = aec.cancel(far=far, mic=mic, sample_rate=16000, config=config)
"""
RESAMPLE = """
import numpy, aec.dsp.resampler
result = aec.dsp.resampler.Resampler(8000, 16000, 1)(numpy.ones((100, 1), "float32"))[-1, 0]
"""
THIS_PLATFORM = [target for target in targets.SHIPPED if target.triple == targets.host().triple]
LESSER = THIS_PLATFORM[THIS_PLATFORM.index(targets.host()) + 1 :]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    root = tmp_path_factory.mktemp("built")
    shutil.copytree(Path(aec.__file__).parent, root / "aec", ignore=shutil.ignore_patterns("__pycache__", "compiled"))
    shutil.copytree(presets.PRESETS, root / "aec" / "configs", dirs_exist_ok=True)
    compile_kernels.write(root / "aec" / "kernels" / "compiled", compile_kernels.needed(), [targets.host(), *LESSER])
    return root


@pytest.fixture
def package(built, tmp_path):
    return shutil.copytree(built, tmp_path / "package")


def run(package, program, **variables):
    """The program's `result`, and whether it had to compile."""
    report = "\nimport pickle, sys; sys.stdout.buffer.write(pickle.dumps((result, 'numba' in sys.modules)))"
    variables |= {"NUMBA_CACHE_DIR": str(package / "cache")}
    command = [sys.executable, "-c", program + report]
    return pickle.loads(subprocess.check_output(command, cwd=package, env=os.environ | variables))


@pytest.fixture(scope="module")
def here():
    names = {}
    exec(CLEAN, names)
    return names["result"]


def test_every_preset_runs_without_compiling_and_sounds_the_same(package, here):
    there, compiled = run(package, CLEAN)
    assert not compiled
    np.testing.assert_equal(there, here)


@pytest.mark.parametrize("cpu", ["generic", *(target.cpu for target in LESSER[:-1])])
def test_so_it_does_on_a_lesser_processor(package, here, cpu):
    there, compiled = run(package, CLEAN, NUMBA_CPU_NAME=cpu)
    assert not compiled
    _, mic, near, _ = example.call(6, ring_ms=25)
    for name in here:
        assert reduction_db(mic, there[name], 2, 4) == pytest.approx(reduction_db(mic, here[name], 2, 4), abs=2)
        assert reduction_db(near, there[name] - here[name], 4.5) > 25


@pytest.mark.skipif(not LESSER, reason="this processor is the least of its kind")
def test_an_install_from_another_machine_starts_on_the_code_for_a_lesser_processor(package):
    for variant in compile_kernels.needed():
        (package / "aec" / "kernels" / "compiled" / variant.file_name(targets.host())).unlink()
    assert not run(package, CLEAN)[1]
    assert run(package, RESAMPLE, NUMBA_CPU_NAME=targets.host().cpu) == (pytest.approx(1, abs=0.01), True)


def test_an_edited_kernel_is_compiled_once(package):
    source = package / "aec" / "dsp" / "resampler.py"
    assert run(package, RESAMPLE) == (pytest.approx(1, abs=0.01), False)
    source.write_text(source.read_text("utf-8").replace("total += ", "total -= "), "utf-8")
    assert run(package, RESAMPLE) == (pytest.approx(-1, abs=0.01), True)
    assert run(package, RESAMPLE) == (pytest.approx(-1, abs=0.01), False)


def test_kernels_run_where_no_cache_can_be_written(package):
    shutil.rmtree(package / "aec" / "kernels" / "compiled")
    (package / "cache").touch()
    assert run(package, RESAMPLE) == (pytest.approx(1, abs=0.01), True)


@pytest.mark.parametrize("files", ["core/stft/fft.py", "kernels/simd.py", "kernels/compiled/*"])
def test_stale_or_damaged_code_is_not_run(package, files):
    for path in (package / "aec").glob(files):
        path.write_bytes(path.read_bytes()[:-1] + b" \n")
    program = "import aec, aec.kernels.jit as jit; jit.on_first_compile(lambda: exit(7)); aec.EchoCanceller(16000)"
    with pytest.raises(subprocess.CalledProcessError, match="status 7"):
        run(package, program)


def test_each_system_gets_the_format_that_its_loader_reads(tmp_path, monkeypatch):
    monkeypatch.setattr(compile_kernels.jit, "LOADED", loaded := {})
    Resampler(8000, 16000, 1)
    (variant,) = loaded
    compile_kernels.write(tmp_path, [variant], targets.SHIPPED)
    monkeypatch.setattr(store, "SHIPPED", tmp_path)
    objects = [next(store.find(variant, target)).object_file for target in targets.SHIPPED]
    assert len(set(objects)) == len(objects)
    for target, content in zip(targets.SHIPPED, objects, strict=True):
        assert content[:4] == (b"\xcf\xfa\xed\xfe" if "apple" in target.triple else b"\x7fELF")
