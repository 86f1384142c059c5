"""The shipped weights come from the committed recipes, and from the features as they are now."""

import dataclasses
import json

import numpy as np
import pytest
from helpers import RATE

from aec import Config
from aec.canceller import chains
from aec.core.models import MODELS, load_model
from aec.core.postfilter.denoiser.features import FEATURE_VERSION as DENOISER_VERSION
from aec.core.postfilter.suppressor.features import FEATURE_VERSION as SUPPRESSOR_VERSION
from aec.kernels.jit import entry_point
from training.recipe import RECIPES, Recipe, credits

NAMES = "denoiser", "suppressor-light", "suppressor-standard"
MEANS = (  # of the suppressor's band features and groups, and the denoiser's channels, in the example's call
    *(-1.25, -0.69, -0.65, 0.74, 0.14, 0.56, 0.13, 0.94, 0.67, -0.59, -1.26, -0.26, -1.82, 0.08, -0.82),
    *(0.39, -0.32, -0.36, 0.95, 0.7, -0.67, -1.32, -0.53, -1.84, -0.01, -1.04, -0.08),
    *(-0.51, -0.08, -0.09, 0.87, -0.08, -0.73, -0.72, 0.12),
)


@pytest.mark.parametrize("name", NAMES)
def test_each_file_records_the_committed_recipe(name):
    recipe = Recipe.load(RECIPES / f"{name}.toml")
    with np.load(MODELS / f"{name}.npz") as arrays:
        assert json.loads(arrays["origin"].item())["recipe"] == json.loads(json.dumps(dataclasses.asdict(recipe)))
    assert (MODELS / "CREDITS.md").read_text("utf-8") == credits(MODELS)


def test_there_are_no_other_weights_and_they_stay_under_3_mb():
    paths = sorted(MODELS.glob("*.npz"))
    assert tuple(path.stem for path in paths) == NAMES and sum(path.stat().st_size for path in paths) < 3e6


def test_weights_for_other_features_are_refused():
    with pytest.raises(ValueError, match=f"denoiser.npz was trained on version {DENOISER_VERSION} .* not 99"):
        load_model("denoiser", 99)


def test_the_features_have_not_changed_without_their_version(call):
    """If this fails, raise that `FEATURE_VERSION`, train again, and put the new means here."""
    state, kernel = chains.build(RATE, Config(denoise=True, max_suppression_db=0), 1)
    process, postfilters, rows = entry_point(kernel, state), state.postfilters, []
    for far, mic in zip(call.far.reshape(-1, 256), call.mic.reshape(-1, 256), strict=True):
        process(state, mic, far, np.empty(256, np.float32))
        features = postfilters.suppressors[0].features
        by_group = features.frame_features[160:-20].reshape(-1, 24)
        rows.append(
            np.r_[
                features.band_features.mean(axis=1),
                by_group.mean(axis=1),
                postfilters.denoisers[0].features.inputs.mean(axis=1),
            ]
        )
    assert (SUPPRESSOR_VERSION, DENOISER_VERSION) == (5, 1)
    np.testing.assert_allclose(np.mean(rows, axis=0), MEANS, atol=0.08, err_msg=str(np.round(np.mean(rows, 0), 2)))
