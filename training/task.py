"""What the command needs of a network that it trains, and what it gives that network."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor, nn

from training.cache import digest, records, source_digest
from training.recipe import Recipe, Stage

VALIDATION_SHARE = 0.05
HAS_BFLOAT16 = torch.backends.mkldnn.is_available() and torch.cpu._is_avx512_bf16_supported()
# An example depends on the simulation and, through the features, on the product's core.
_SOURCES = (
    *("aec/core/**/*.py", "aec/canceller/chains.py", "benchmarks/peers.py"),
    *("training/simulation/*.py", "training/spectra.py", "training/*/examples.py", "training/*/extraction.py"),
)


@dataclass(frozen=True)
class Workspace:
    corpus: Path  # the folder that `gather` made, which also takes the examples and checkpoints
    jobs: int
    compiling: bool

    def examples(
        self, make: Callable[..., np.ndarray], dtype: np.dtype, count: int, seed: int, held_out: bool = False
    ) -> np.ndarray:
        """Those that `make(corpus, held_out, rng)` returns."""
        path = self.corpus / f"{make.__name__}-{digest(source_digest(*_SOURCES), seed, held_out)}.records"
        count = max(1, round(VALIDATION_SHARE * count)) if held_out else count
        return records(path, dtype, count, _Seeded(make, self.corpus, held_out, seed), self.jobs)

    def compiled(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return torch.compile(function, dynamic=False) if self.compiling else function


@dataclass(frozen=True)
class _Seeded:
    make: Callable[..., np.ndarray]
    corpus: Path
    held_out: bool
    seed: int

    def __call__(self, index: int) -> np.ndarray:
        return self.make(self.corpus, self.held_out, np.random.default_rng([self.seed, self.held_out, index]))


class Task(Protocol):
    model: nn.Module
    feature_version: int

    def __init__(self, recipe: Recipe, workspace: Workspace) -> None: ...

    def losses(self, stage: Stage, rng: np.random.Generator) -> Iterator[Tensor]:
        """One for each step."""

    def validate(self, stage: Stage) -> dict[str, float]:
        """The figures by which models are chosen, on sounds that they have not heard."""


def mixed_precision() -> torch.autocast:
    """Matrix products in bfloat16, where the processor has it: they are then two or three times as fast."""
    return torch.autocast("cpu", enabled=HAS_BFLOAT16)
