"""Follow a recipe: simulate calls, run the real filter on them, train a network, and write its weights.

Stopped at any point, the same command goes on from what it left in WORK.
"""

import argparse
import dataclasses
import importlib
import json
import os
import time
from pathlib import Path

import numpy as np
import torch

from aec.core.models import MODELS
from aec.media.atomic import atomic_write
from aec.support.text import explain
from training.cache import digest, source_digest
from training.fit import Trainer
from training.lstm import export
from training.recipe import RECIPES, Recipe, credits
from training.simulation.corpus import gather
from training.task import Task, Workspace

CHECKPOINT_STEPS, REPORTS = 250, 8


def report(line: str) -> None:
    print(time.strftime("%H:%M"), line, flush=True)


def train(recipe: Recipe, workspace: Workspace) -> Task:
    torch.manual_seed(recipe.seed)
    report(f"simulating {recipe.examples} examples")
    task: Task = importlib.import_module(f"training.{recipe.task}.task").Task(recipe, workspace)
    torch.set_flush_denormal(True)
    parts = ".", "simulation", recipe.task
    sources = source_digest("aec/core/**/*.py", *(f"training/{part}/*.py" for part in parts))
    for number, stage in enumerate(recipe.stages, 1):
        so_far = digest(sources, dataclasses.replace(recipe, data=(), stages=recipe.stages[:number]))
        trainer = Trainer(task.model, stage)
        if (checkpoint := workspace.corpus / f"{recipe.name}-{number}-{so_far}.checkpoint").exists():
            trainer.resume(torch.load(checkpoint))
            report(f"stage {number}: going on from step {trainer.step}")
        for step in trainer.fit(task.losses(stage, np.random.default_rng([recipe.seed, number, trainer.step]))):
            if step % CHECKPOINT_STEPS == 0 or step == stage.steps:
                with atomic_write(checkpoint) as draft:
                    torch.save(trainer.state(), draft)
            if step % max(1, stage.steps // REPORTS) == 0:
                figures = ", ".join(f"{name} {value:.3g}" for name, value in task.validate(stage).items())
                report(f"stage {number}, step {step}: {figures}")
    return task


def follow(recipe: Recipe, options: argparse.Namespace) -> None:
    """The weights take the recipe's name, so one network can never replace another."""
    out = options.out / f"{recipe.name}.npz"
    with atomic_write(out) as draft, draft.open("wb") as file:
        report("reading the sounds")
        corpus, data_sha256 = gather(recipe.data, options.data, options.work)
        task = train(recipe, Workspace(corpus, options.jobs, options.compile))
        origin = {"recipe": dataclasses.asdict(recipe), "data_sha256": data_sha256}
        arrays = export(task.model) | {"feature_version": task.feature_version, "origin": json.dumps(origin).encode()}
        np.savez_compressed(file, **arrays)  # type: ignore[arg-type]
    (options.out / "CREDITS.md").write_text(credits(options.out), "utf-8")
    report(f"wrote {out}")


def main() -> None:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("recipe", type=Path, metavar="RECIPE", help=f"such as {RECIPES.name}/suppressor-standard.toml")
    parser.add_argument("data", type=Path, metavar="DATA", help="a folder with a folder for each of the recipe's sets")
    parser.add_argument("work", type=Path, metavar="WORK", help="a folder for the examples and checkpoints")
    parser.add_argument("--out", type=Path, default=MODELS, metavar="FOLDER", help="by default, the package's own")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes that simulate")
    parser.add_argument("--compile", action="store_true", help="about twice as fast, but needs a C++ compiler")
    options = parser.parse_args()
    torch.set_num_threads(1)  # the layers are too small to gain from more
    try:
        follow(Recipe.load(options.recipe), options)
    except (ValueError, OSError) as error:
        parser.exit(1, f"Error: {explain(error)}\n")


if __name__ == "__main__":
    main()
