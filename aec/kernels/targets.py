"""The kinds of machine that code is compiled for."""

import functools
import os
import sys
from typing import NamedTuple

import llvmlite.binding as llvm

# Each level of x86, the best first, and the features that it needs. The first processors with AVX-512 slow their
# clock for it, and are known by their lack of VBMI2.
_AVX2 = "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe"
_AVX512 = *_AVX2, "avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl", "avx512vbmi2"
AVX512, AVX2, SSE2 = "x86-64-v4", "x86-64-v3", "x86-64"
_LEVELS = {AVX512: _AVX512, AVX2: _AVX2, SSE2: ()}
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


def _target(architecture: str, system: str, level: str = SSE2) -> Target:
    return Target(f"{architecture}-{_SYSTEMS[system]}", level if architecture == "x86_64" else "generic")


SHIPPED = (
    *(_target("x86_64", system, AVX512) for system in ("linux", "win32")),
    *(_target("x86_64", system, level) for level in (AVX2, SSE2) for system in _SYSTEMS),
    *(_target("aarch64", system) for system in ("linux", "darwin")),
)


@functools.cache
def host() -> Target:
    """This machine's, unless Numba's variables name another processor. Their "generic" is the one without AVX2."""
    triple = llvm.get_process_triple()
    architecture = triple.partition("-")[0].replace("arm64", "aarch64")
    cpu, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES", "")
    if sys.platform in _SYSTEMS and architecture in ("x86_64", "aarch64"):
        has = {} if cpu or architecture != "x86_64" else llvm.get_host_cpu_features()
        usable = (_target(architecture, sys.platform, level) for level in _LEVELS if all(map(has.get, _LEVELS[level])))
        target = next((each for each in usable if each in SHIPPED), _target(architecture, sys.platform))
    else:
        target = Target(triple, "generic")
    return Target(target.triple, cpu if cpu and cpu != "generic" else target.cpu, features)


def fallbacks() -> list[Target]:
    """The lesser processors whose code this machine runs too, the best first. None if one was asked for by name."""
    if host() not in SHIPPED or os.environ.get("NUMBA_CPU_NAME"):
        return []
    return [target for target in SHIPPED[SHIPPED.index(host()) + 1 :] if target.triple == host().triple]
