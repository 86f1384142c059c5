"""A processor never gets code with instructions that it lacks."""

import pytest

from aec.kernels import targets

SANDY_BRIDGE = {"sse2", "sse4.2", "popcnt", "avx"}
PILEDRIVER = SANDY_BRIDGE | {"bmi", "f16c", "fma", "lzcnt"}
HASWELL = PILEDRIVER | {"avx2", "bmi2", "movbe"}


@pytest.mark.parametrize(
    ("features", "cpu"),
    [(SANDY_BRIDGE, "x86-64"), (PILEDRIVER, "x86-64"), (HASWELL - {"fma"}, "x86-64"), (HASWELL, "x86-64-v3")],
)
def test_each_x86_processor_gets_the_best_shipped_code_that_it_can_run(features, cpu, monkeypatch):
    monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)
    monkeypatch.setattr(targets.llvm, "get_process_triple", lambda: "x86_64-unknown-linux-gnu")
    monkeypatch.setattr(targets.llvm, "get_host_cpu_features", lambda: {name: name in features for name in HASWELL})
    target = targets.host.__wrapped__()
    assert (target.cpu, target in targets.SHIPPED) == (cpu, True)
