"""A processor never gets code with instructions that it lacks."""

import pytest

from aec.kernels import targets

SANDY_BRIDGE = {"sse2", "sse4.2", "popcnt", "avx"}
PILEDRIVER = SANDY_BRIDGE | {"bmi", "f16c", "fma", "lzcnt"}
HASWELL = PILEDRIVER | {"avx2", "bmi2", "movbe"}
SKYLAKE_SERVER = HASWELL | {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}
ICE_LAKE = SKYLAKE_SERVER | {"avx512vbmi2"}


@pytest.mark.parametrize(
    ("system", "features", "cpu"),
    [
        *(("linux", features, "x86-64") for features in (SANDY_BRIDGE, PILEDRIVER, HASWELL - {"fma"})),
        *(("linux", features, "x86-64-v3") for features in (HASWELL, SKYLAKE_SERVER, ICE_LAKE - {"avx512bw"})),
        ("linux", ICE_LAKE, "x86-64-v4"),
        ("darwin", ICE_LAKE, "x86-64-v3"),
    ],
)
def test_each_x86_processor_gets_the_best_shipped_code_that_it_can_run(system, features, cpu, monkeypatch):
    monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)
    monkeypatch.setattr(targets.sys, "platform", system)
    monkeypatch.setattr(targets.llvm, "get_process_triple", lambda: "x86_64-unknown-linux-gnu")
    monkeypatch.setattr(targets.llvm, "get_host_cpu_features", lambda: {name: name in features for name in ICE_LAKE})
    target = targets.host.__wrapped__()
    assert (target.cpu, target in targets.SHIPPED) == (cpu, True)


def test_a_platform_for_which_nothing_is_shipped_compiles_for_itself(monkeypatch):
    monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)
    monkeypatch.setattr(targets.sys, "platform", "win32")
    monkeypatch.setattr(targets.llvm, "get_process_triple", lambda: "aarch64-pc-windows-msvc")
    assert targets.host.__wrapped__()[:2] == ("aarch64-pc-windows-msvc-elf", "generic")
