"""The training command, on the example's two voices."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import import_optional

from aec import example
from aec.core.models import MODELS
from aec.core.postfilter.denoiser.network import Weights as DenoiserWeights
from aec.core.postfilter.suppressor.network import Weights

for package in "torch", "transformers", "pywebrtc_audio":
    import_optional(package)

from training.recipe import RECIPES, Recipe  # noqa: E402
from training.simulation.calls import simulate  # noqa: E402
from training.simulation.corpus import Corpus, gather  # noqa: E402
from training.simulation.scene import Scene  # noqa: E402

ROOT = Path(__file__).parents[2]
SET = '[{0}]\nkind = "{0}"\nshare = 1\nfiles = 2\ncontent = ""\nsource = ""\ncredit = "{0} by us"\nlicence = "MIT"\n'
WEIGHTS = Recipe.load(RECIPES / "suppressor-standard.toml").stages[-1].weights | {"asr": 1}
STAGE = "[[stages]]\nsteps = 2\nlearning_rate = 0.01\n"
STAGE += "weights = {" + ", ".join(f"{name} = {value}" for name, value in WEIGHTS.items()) + "}\n"


@pytest.fixture
def small(tmp_path):
    """A folder with data and two small recipes."""
    for kind in "speech", "noise":
        shutil.copytree(Path(example.__file__).parent, tmp_path / "data" / kind, ignore=shutil.ignore_patterns("_*"))
    (tmp_path / "data.toml").write_text(SET.format("speech") + SET.format("noise"))
    (tmp_path / "small.toml").write_text('task = "suppressor"\nseed = 0\nexamples = 3\nsizes = [32, 16, 4]\n' + STAGE)
    (tmp_path / "hush.toml").write_text('task = "denoiser"\nseed = 0\nexamples = 3\n' + STAGE)
    return tmp_path


def train(folder, recipe, root=ROOT):
    command = [sys.executable, "-m", "training", folder / recipe, folder / "data", folder / "work", "--out", folder]
    return subprocess.run([*command, "--jobs=1"], cwd=root, capture_output=True, text=True)


def test_it_goes_on_from_where_it_stopped_and_writes_weights_that_name_their_recipe(small, whisper):
    assert train(small, "small.toml").returncode == 0
    path = max(small.glob("work/*/calls-*"), key=lambda each: each.stat().st_size)
    path.write_bytes((calls := path.read_bytes())[:-1000])
    with (small / "small.toml").open("a") as recipe:
        recipe.write(f"{STAGE}recogniser = '{whisper}'\npassages = 2\nmisleading_calls = 2\n")
    said = train(small, "small.toml").stdout
    assert "stage 1: going on from step 2" in said and "stage 2, step 2:" in said and "stage 1, step" not in said
    assert path.read_bytes() == calls, "calls are seeded, and one that was cut off is made again"
    assert 3 * next(small.glob("work/*/misleading_calls-*")).stat().st_size == 2 * len(calls)
    with np.load(small / "small.npz") as arrays:
        assert len(Weights({key: arrays[key] for key in arrays if key != "origin"}).entry.bias) == 32
        assert json.loads(arrays["origin"].item())["recipe"]["stages"][1]["passages"] == 2
    assert "speech by us" in (small / "CREDITS.md").read_text()


def test_nothing_stale_is_used_after_a_change_and_no_other_network_is_replaced(small):
    for folder in "aec", "training", "benchmarks":
        shutil.copytree(ROOT / folder, small / "copy" / folder)
    assert train(small, "hush.toml", small / "copy").returncode == 0
    before = set(small.glob("work/*/*"))
    with (small / "copy/training/simulation/rooms.py").open("a") as source:
        source.write("MAX_DELAY_S = 0.5\n")
    assert "going on" not in train(small, "hush.toml", small / "copy").stdout
    assert sorted(path.suffix for path in set(small.glob("work/*/*")) - before) == [".checkpoint", *[".records"] * 2]
    assert [path.name for path in small.glob("*.npz")] == ["hush.npz"]
    assert all(
        path.read_bytes() == (small / "copy" / path.relative_to(ROOT)).read_bytes() for path in MODELS.glob("*.npz")
    )
    with np.load(small / "hush.npz") as arrays:
        assert np.isfinite(DenoiserWeights(arrays).gates.bias).all()


def test_a_stage_keeps_the_first_ones_weights_unless_it_names_others(small):
    with (small / "small.toml").open("a") as recipe:
        recipe.write("[[stages]]\nsteps = 1\nlearning_rate = 0.1\nweights = {echo = 7}\n")
    assert [stage.weights for stage in Recipe.load(small / "small.toml").stages] == [WEIGHTS, WEIGHTS | {"echo": 7}]


def test_changed_sounds_are_prepared_again(small):
    data = Recipe.load(small / "small.toml").data
    first = gather(data, small / "data", small)
    assert gather(data, small / "data", small) == first
    soundfile.write(small / "data/noise/far.flac", np.random.default_rng(0).normal(0, 0.1, 32000), 16000)
    assert not set(gather(data, small / "data", small)) & set(first)


def test_a_set_that_lacks_a_file_is_named(small):
    (small / "data/noise/far.flac").unlink()
    result = train(small, "small.toml")
    assert result.returncode == 1 and "noise holds 1 audio files, but the recipe lists 2" in result.stderr
    assert not (small / "small.npz").exists()


def test_simulated_calls_are_finite_and_range_from_a_loud_talker_to_a_faint_one(small):
    corpus = Corpus(gather(Recipe.load(small / "small.toml").data, small / "data", small)[0], held_out=False)
    ratios_db = []
    for seed in range(40):
        call = simulate(Scene(np.random.default_rng(seed), {0: 8000, 1: 48000}.get(seed % 10, 16000), corpus))
        assert all(np.isfinite(each).all() for each in (call.far, call.mic, call.near, call.noise))
        if call.near.any():
            ratios_db.append(20 * np.log10(call.near.std() / ((call.mic - call.near - call.noise).std() + 1e-9)))
    assert min(ratios_db) < -20 and any(0 < ratio < 30 for ratio in ratios_db)
