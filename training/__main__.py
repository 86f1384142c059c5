"""Simulate calls, run the real filter on them, train the suppressor, and write its weights."""

import argparse
import time
from pathlib import Path

import numpy as np
import torch

from aec.chains import WEIGHTS_FILE
from aec.media.whole_file import whole_file
from aec.support.text import explain
from training import dataset
from training.fit import fit, validate
from training.model import Model

REPORTS = 10
VALIDATION_SHARE = 0.05


def train(speech: Path, noise: Path, calls: int, steps: int, seed: int) -> dict[str, np.ndarray]:
    began = time.monotonic()

    def report(line: str) -> None:
        print(f"{(time.monotonic() - began) / 60:5.1f} min  {line}", flush=True)

    def simulated(count: int, held_out: bool) -> np.ndarray:
        examples = dataset.examples(speech, noise, count, seed, held_out)
        return np.fromiter(examples, np.dtype((np.float16, (dataset.FRAMES, dataset.COLUMNS))), count)

    report(f"simulating {calls} calls, which take {calls * dataset.FRAMES * dataset.COLUMNS * 2e-9:.1f} GB")
    validation, data = simulated(max(1, round(VALIDATION_SHARE * calls)), True), simulated(calls, False)
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # the layers are too small to gain from more
    torch.set_flush_denormal(True)
    model, recent = Model(), []
    for step, loss in enumerate(fit(model, data, steps, seed), 1):
        recent.append(loss)
        if step % max(1, steps // REPORTS) == 0:
            report(f"step {step}: loss {np.mean(recent):.3f}, validation {validate(model, validation).sum():.3f}")
            recent.clear()
    return model.export()


def main() -> None:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder of clean speech, best with one voice to a file")
    parser.add_argument("noise", type=Path, help="a folder of noises")
    parser.add_argument("--out", type=Path, default=WEIGHTS_FILE, help="by default, the shipped weights")
    parser.add_argument("--calls", type=int, default=5000, help="of 12.8 s and 2 MB of memory each")
    parser.add_argument("--steps", type=int, default=30000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if min(options.calls, options.steps) < 1 or options.seed < 0:
        parser.error("--calls and --steps must be at least 1, and --seed at least 0")
    try:
        with whole_file(options.out) as draft, draft.open("wb") as file:
            arrays = train(options.speech, options.noise, options.calls, options.steps, options.seed)
            np.savez_compressed(file, **arrays)  # type: ignore[arg-type]
    except (ValueError, OSError) as error:
        parser.exit(1, f"Error: {explain(error)}\n")
    print(f"Wrote {options.out}")


if __name__ == "__main__":
    main()
