"""Simulate calls, run the real filter on them, train the suppressor or the denoiser, and write its weights.

Stopped at any point, the same command goes on from what it left in WORK.
"""

import argparse
import functools
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from aec.chains import DENOISER_FILE, weights_file
from aec.config import NETWORKS
from aec.media.whole_file import whole_file
from aec.support.text import explain
from training import batches, dataset, loss, validation
from training.denoiser import batches as denoiser_batches
from training.denoiser import loss as denoiser_loss
from training.denoiser import model as denoiser_model
from training.denoiser.takes import takes
from training.fit import Trainer
from training.mishearing import Mishearing
from training.model import SIZES, Model
from training.recogniser import Recogniser
from training.recurrent import export, load
from training.simulation.library import KINDS, gather

CHECKPOINT_STEPS, REPORTS = 250, 10
VALIDATION_SHARE = 0.05
RESTART_HASTE = 0.4  # of the usual steps, for weights that have been trained before


class Course(NamedTuple):
    name: str
    model: torch.nn.Module
    losses: Callable[[np.random.Generator], Iterator[torch.Tensor]]
    figures: Callable[[], dict[str, float]]


def report(line: str) -> None:
    print(time.strftime("%H:%M"), line, flush=True)


def _suppressor(options: argparse.Namespace, few: int) -> Course:
    recogniser = Recogniser(options.recogniser) if options.recogniser else None
    held_out = dataset.calls(options.work, few, options.seed, held_out=True)
    data = dataset.calls(options.work, options.calls, options.seed, held_out=False)
    model = Model.restore(np.load(options.start)) if options.start else Model(*SIZES[options.network])
    mishearing = Mishearing(recogniser, data.passages) if recogniser else None
    cost = torch.compile(loss.loss) if options.compile else loss.loss
    losses = functools.partial(batches.losses, model, cost, data.calls, mishearing)
    name = options.network + "-heard" * bool(recogniser)
    return Course(name, model, losses, lambda: validation.validate(model, held_out.calls))


def _denoiser(options: argparse.Namespace, few: int) -> Course:
    held_out = takes(options.work, few, options.seed, held_out=True)
    data, model = takes(options.work, options.calls, options.seed, held_out=False), denoiser_model.Model()
    if options.start:
        load(model, np.load(options.start))
    cost = torch.compile(denoiser_loss.loss) if options.compile else denoiser_loss.loss
    losses = functools.partial(denoiser_batches.losses, model, cost, data)
    return Course("denoiser", model, losses, lambda: denoiser_batches.validate(model, held_out))


def train(options: argparse.Namespace) -> torch.nn.Module:
    work, seed, steps = options.work, options.seed, options.steps
    work.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # the layers are too small to gain from more
    report("reading the sounds")
    gather({kind: getattr(options, kind) for kind in KINDS}, work)
    report(f"simulating {options.calls} calls")
    course = (_denoiser if options.denoise else _suppressor)(options, max(1, round(VALIDATION_SHARE * options.calls)))
    torch.set_flush_denormal(True)
    trainer = Trainer(course.model, RESTART_HASTE if options.start else 1)
    if (checkpoint := work / f"{course.name}-{seed}.checkpoint").exists():
        trainer.resume(torch.load(checkpoint))
        report(f"going on from step {trainer.step}")
    for step in trainer.fit(course.losses(np.random.default_rng([seed, trainer.step])), steps):
        if step % CHECKPOINT_STEPS == 0 or step == steps:
            with whole_file(checkpoint) as draft:
                torch.save(trainer.state(), draft)
        if step % max(1, steps // REPORTS) == 0:
            report(f"step {step}: " + ", ".join(f"{name} {value:.2f}" for name, value in course.figures().items()))
    return course.model


def main() -> None:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("work", type=Path, metavar="WORK", help="a folder for the sounds, calls and checkpoints")
    for kind, about in KINDS.items():
        needed = kind in ("speech", "noise")
        parser.add_argument(
            f"--{kind}", type=Path, nargs="+", default=[], required=needed, metavar="FOLDER", help=about
        )
    parser.add_argument("--network", choices=NETWORKS, default=NETWORKS[0])
    parser.add_argument("--start", type=Path, help="weights to start from")
    aim = parser.add_mutually_exclusive_group()
    aim.add_argument("--denoise", action="store_true", help="train the denoiser instead")
    aim.add_argument("--recogniser", metavar="MODEL", help="a Whisper model to learn from, at five times the time")
    parser.add_argument("--out", type=Path, help="by default, the network's shipped weights")
    parser.add_argument("--calls", type=int, default=4000, help="of 12.8 s and 3 MB on disk each")
    parser.add_argument("--steps", type=int, default=6000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--compile", action="store_true", help="half as fast again, but needs a C++ compiler")
    options = parser.parse_args()
    if min(options.calls, options.steps) < 1 or options.seed < 0:
        parser.error("--calls and --steps must be at least 1, and --seed at least 0")
    out = options.out or (DENOISER_FILE if options.denoise else weights_file(options.network))
    try:
        with whole_file(out) as draft, draft.open("wb") as file:
            np.savez_compressed(file, **export(train(options)))  # type: ignore[arg-type]
    except (ValueError, OSError) as error:
        parser.exit(1, f"Error: {explain(error)}\n")
    report(f"wrote {out}")


if __name__ == "__main__":
    main()
