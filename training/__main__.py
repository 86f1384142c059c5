"""Simulate calls, run the real filter on them, train the suppressor, and write its weights.

Stopped at any point, the same command goes on from what it left in WORK.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch

from aec.chains import weights_file
from aec.config import NETWORKS
from aec.media.whole_file import whole_file
from aec.support.text import explain
from training import dataset
from training.fit import Trainer
from training.loss import keeping_noise, removing_noise
from training.mishearing import Mishearing
from training.model import SIZES, Model
from training.recogniser import Recogniser
from training.simulation.library import KINDS, gather
from training.validation import validate

CHECKPOINT_STEPS, REPORTS = 250, 10
VALIDATION_SHARE = 0.05


def report(line: str) -> None:
    print(time.strftime("%H:%M"), line, flush=True)


def train(options: argparse.Namespace) -> Model:
    work, seed, steps, denoise = options.work, options.seed, options.steps, options.denoise
    work.mkdir(parents=True, exist_ok=True)
    recogniser = Recogniser(options.recogniser) if options.recogniser else None
    report("reading the sounds")
    gather({kind: getattr(options, kind) for kind in KINDS}, work)
    report(f"simulating {options.calls} calls")
    few = max(1, round(VALIDATION_SHARE * options.calls))
    validation = dataset.calls(work, few, seed, held_out=True, denoise=denoise)
    data = dataset.calls(work, options.calls, seed, held_out=False, denoise=denoise)
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # the layers are too small to gain from more
    torch.set_flush_denormal(True)
    model = Model.restore(np.load(options.start)) if options.start else Model(*SIZES[options.network])
    loss = removing_noise if denoise else keeping_noise
    trainer = Trainer(model, torch.compile(loss) if options.compile else loss)
    checkpoint = work / f"{options.network}{'-denoise' * denoise}{'-heard' * bool(recogniser)}-{seed}.checkpoint"
    if checkpoint.exists():
        trainer.resume(torch.load(checkpoint))
        report(f"going on from step {trainer.step}")
    mishearing = Mishearing(recogniser, data.passages) if recogniser else None
    for _ in trainer.fit(data.calls, steps, seed, mishearing):
        if trainer.step % CHECKPOINT_STEPS == 0 or trainer.step == steps:
            with whole_file(checkpoint) as draft:
                torch.save(trainer.state(), draft)
        if trainer.step % max(1, steps // REPORTS) == 0:
            figures = validate(model, validation.calls, denoise).items()
            report(f"step {trainer.step}: " + ", ".join(f"{name} {value:.2f}" for name, value in figures))
    return model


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
    aim.add_argument("--denoise", action="store_true", help="train the network that removes the noise too")
    aim.add_argument("--recogniser", metavar="MODEL", help="a Whisper model to learn from, at five times the time")
    parser.add_argument("--out", type=Path, help="by default, the network's shipped weights")
    parser.add_argument("--calls", type=int, default=4000, help="of 12.8 s and 3 MB on disk each")
    parser.add_argument("--steps", type=int, default=6000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--compile", action="store_true", help="half as fast again, but needs a C++ compiler")
    options = parser.parse_args()
    if min(options.calls, options.steps) < 1 or options.seed < 0:
        parser.error("--calls and --steps must be at least 1, and --seed at least 0")
    out = options.out or weights_file(options.network, options.denoise)
    try:
        with whole_file(out) as draft, draft.open("wb") as file:
            np.savez_compressed(file, **train(options).export())  # type: ignore[arg-type]
    except (ValueError, OSError) as error:
        parser.exit(1, f"Error: {explain(error)}\n")
    report(f"wrote {out}")


if __name__ == "__main__":
    main()
