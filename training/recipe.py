"""A recipe says all that a file of weights comes from: the sounds, the simulation's seed, the sizes and the stages."""

import json
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

RECIPES = Path(__file__).with_name("recipes")
DATA_FILE = "data.toml"  # beside the recipe


@dataclass(frozen=True)
class DataSet:
    name: str
    kind: str
    share: float
    files: int
    content: str
    source: str
    credit: str
    licence: str
    studio: bool = False


@dataclass(frozen=True)
class Stage:
    """Each stage starts from the weights of the last, with a new optimiser."""

    steps: int
    learning_rate: float
    weights: dict[str, float] = field(default_factory=dict)  # of the loss's terms, where they differ from the first's
    recogniser: str | None = None  # a Whisper model on the Hugging Face hub, or a folder
    passages: int = 0  # of double talk, for the recogniser
    misleading_calls: int = 0  # beside the others: their far end is mostly music that is never played


@dataclass(frozen=True)
class Recipe:
    name: str
    task: str
    seed: int
    examples: int
    stages: tuple[Stage, ...]
    data: tuple[DataSet, ...]
    sizes: tuple[int, ...] = ()

    @classmethod
    def load(cls, path: Path) -> "Recipe":
        settings = tomllib.loads(path.read_text("utf-8"))
        listed = path.with_name(DATA_FILE)
        sets = tomllib.loads(listed.read_text("utf-8"))
        try:
            stages = [Stage(**stage) for stage in settings["stages"]]
            settings["stages"] = tuple(replace(each, weights=stages[0].weights | each.weights) for each in stages)
            settings["sizes"] = tuple(settings.get("sizes", ()))
            return cls(path.stem, data=tuple(DataSet(name, **about) for name, about in sets.items()), **settings)
        except (KeyError, TypeError) as error:
            raise ValueError(f"{path}, or the {listed.name} beside it, is not a recipe: {error}") from None


def credits(folder: Path) -> str:
    """The page that is shipped beside the weights in `folder`, from the sounds that each file records."""
    networks: dict[str, list[str]] = {}
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as arrays:
            data = json.loads(arrays["origin"].item())["recipe"]["data"]
        rows = "".join("| {credit} | {content} | {licence} | {source} |\n".format_map(each) for each in data)
        networks.setdefault(rows, []).append(f"`{path.name}`")
    head = "| Sounds | Used | Licence | Source |\n|---|---|---|---|\n"
    tables = "".join(f"\n## {', '.join(names)}\n\n{head}{rows}" for rows, names in networks.items())
    return f"# Credits\n\nThe networks in this folder were trained on simulated rooms and these sounds.\n{tables}"
