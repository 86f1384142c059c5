import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, import_optional

from aec import Config, EchoCanceller, chains, example
from aec.config import ALGORITHMS
from aec.core.suppressor.network import Weights
from aec.kernels.jit import entry_point

torch = import_optional("torch")

from training import calls, dataset  # noqa: E402
from training.model import Model  # noqa: E402

ROOT = Path(__file__).parents[2]
VOICES = Path(example.__file__).parent


def test_the_numba_network_equals_the_trained_one(call):
    with np.load(chains.WEIGHTS_FILE) as shipped:
        arrays = dict(shipped)
    width, model = len(arrays["entry_bias"]), Model()
    arrays["lstm_weight_ih_l0"], arrays["lstm_weight_hh_l0"] = np.split(arrays["gates_weight"], [width], axis=1)
    arrays["lstm_bias_ih_l0"] = arrays["lstm_bias_hh_l0"] = arrays["gates_bias"] / 2
    model.load_state_dict({name: torch.tensor(arrays[name.replace(".", "_")]) for name in model.state_dict()})
    state, kernel = chains.build(RATE, Config(), 1, Weights(model.export()))
    process, suppressor, features, outputs = entry_point(kernel, state), state.suppressor, [], []
    for far, mic in zip(call.far.reshape(-1, 128), call.mic.reshape(-1, 128), strict=True):
        process(state, mic, far, np.empty_like(mic))
        if not suppressor.idle:
            features.append(suppressor.features.values.copy())
            outputs.append([suppressor.network.gain.copy(), suppressor.network.comfort.copy()])
    expected = torch.sigmoid(model(torch.tensor(np.array(features))[:, None])[0]).detach()[:, :, 0]
    np.testing.assert_allclose(outputs, expected.transpose(0, 1), atol=0.03)
    assert np.abs(np.array(outputs) - expected.transpose(0, 1).numpy()).mean() < 5e-4, "only 16-bit rounding differs"
    assert expected[0].min() < 0.01 and expected[0].max() > 0.99


def test_the_truth_lines_up_with_what_the_kernel_saw(call):
    """With nothing played, the error is the talker and nothing leaks."""
    near = example.speech("near", calls.SECONDS)
    rows = dataset.observe(calls.Call(0 * near[:, None], near, near, 0 * near, 0.05), RATE, Config())[:-4]
    error, _, talker, _, leak = (
        np.exp(rows[:, dataset.FEATURES :].astype(float)).reshape(len(rows), 5, -1).T.swapaxes(0, 1)
    )
    np.testing.assert_allclose(error, talker, rtol=0.03, atol=1e-7)
    assert talker.sum(axis=0).mean() == pytest.approx(1, rel=0.2)
    assert leak.sum() < 1e-6 * talker.sum()


def train(out, *options):
    command = [sys.executable, "-m", "training", *options, "--out", out, "--calls=3", "--steps=4"]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def test_the_command_is_seeded_and_writes_weights_that_load(tmp_path):
    for algorithm in ALGORITHMS:  # code just compiled may round differently from code from the cache
        EchoCanceller(RATE, Config(algorithm=algorithm))
    for name in "ab":
        assert train(tmp_path / f"{name}.npz", VOICES, VOICES).returncode == 0
    with np.load(tmp_path / "a.npz") as first, np.load(tmp_path / "b.npz") as second:
        np.testing.assert_equal(dict(first), dict(second))
        assert len(Weights(first).entry.bias) == Model().entry.out_features
    assert chains.WEIGHTS_FILE.stat().st_size < 1e6


def test_an_empty_folder_is_named(tmp_path):
    result = train(tmp_path / "weights.npz", VOICES, tmp_path)
    assert result.returncode == 1 and f"{tmp_path} holds no sound" in result.stderr
    assert not list(tmp_path.iterdir())
