"""The networks' weights. Each file is named after its recipe in `training/recipes/`, and `CREDITS.md` lists the data.

Beside the weights, a file holds the `feature_version` that it was trained on, and its `origin`: that recipe, as JSON.
"""

from pathlib import Path

import numpy as np

MODELS = Path(__file__).parent


def load_model(name: str, feature_version: int) -> dict[str, np.ndarray]:
    """The weights, which would give nonsense on features of another version."""
    with np.load(path := MODELS / f"{name}.npz") as file:
        if (trained_on := file["feature_version"]) != feature_version:
            raise ValueError(f"{path} was trained on version {trained_on} of the features, not {feature_version}.")
        return {key: file[key] for key in file if key.endswith(("_weight", "_bias"))}
