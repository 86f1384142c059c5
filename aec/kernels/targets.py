"""The kinds of machine that code is compiled for."""

import functools
import os
import sys
from typing import NamedTuple

import llvmlite.binding as llvm

AVX2, SSE2 = "x86-64-v3", "x86-64"
_AVX2_FEATURES = "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe"
# LLVM's loader reads ELF on Windows too.
_SYSTEMS = {"linux": "unknown-linux-gnu", "win32": "pc-windows-msvc-elf", "darwin": "apple-darwin"}


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str = ""

    def machine(self) -> llvm.TargetMachine:
        """Raises RuntimeError if this build of LLVM does not know the architecture."""
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        # The loader puts code and constants anywhere in memory, hence the large model.
        options = {"opt": 3, "codemodel": "large", "reloc": "static" if self.is_x86 else "default", "jit": True}
        return llvm.Target.from_triple(self.triple).create_target_machine(self.cpu, self.features, **options)

    @property
    def is_x86(self) -> bool:
        return self.triple.startswith("x86_64")


def _target(architecture: str, system: str, avx2: bool = False) -> Target:
    cpu = "generic" if architecture != "x86_64" else AVX2 if avx2 else SSE2
    return Target(f"{architecture}-{_SYSTEMS[system]}", cpu)


SHIPPED = (
    *(_target("x86_64", system, avx2) for avx2 in (True, False) for system in _SYSTEMS),
    *(_target("aarch64", system) for system in ("linux", "darwin")),
)


@functools.cache
def host() -> Target:
    """This machine's, unless Numba's variables name another processor. Their "generic" is the one without AVX2."""
    triple = llvm.get_process_triple()
    architecture = triple.partition("-")[0].replace("arm64", "aarch64")
    cpu, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES", "")
    if sys.platform in _SYSTEMS and architecture in ("x86_64", "aarch64"):
        avx2 = architecture == "x86_64" and not cpu and all(map(llvm.get_host_cpu_features().get, _AVX2_FEATURES))
        target = _target(architecture, sys.platform, avx2)
    else:
        target = Target(triple, "generic")
    return Target(target.triple, cpu if cpu and cpu != "generic" else target.cpu, features)
