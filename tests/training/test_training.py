import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, import_optional

from aec import Config, chains, example
from aec.config import NETWORKS
from aec.core.postfilter.suppressor.features import LSTM_HOPS
from aec.core.postfilter.suppressor.network import COMFORT, GAIN, OUTPUTS, Weights
from aec.kernels.jit import entry_point

torch, transformers = import_optional("torch"), import_optional("transformers")

from training import dataset, loss, mishearing, passages  # noqa: E402
from training.batches import Batch  # noqa: E402
from training.model import SIZES, Model  # noqa: E402
from training.recogniser import Recogniser  # noqa: E402
from training.simulation.calls import Call, simulate  # noqa: E402
from training.simulation.library import Library, gather  # noqa: E402
from training.simulation.take import SECONDS, Take  # noqa: E402

ROOT = Path(__file__).parents[2]
VOICES = Path(example.__file__).parent


@pytest.mark.parametrize("network", NETWORKS)
def test_the_numba_network_equals_the_trained_one(call, network):
    state, kernel = chains.build(RATE, Config(network=network), 1)
    process, suppressor, seen = entry_point(kernel, state), state.channels[0].postfilters.suppressor, []
    features, numba, hop = suppressor.features, suppressor.network, state.far.stft.hop
    frames = (each[RATE // 2 :][: 800 * LSTM_HOPS * hop].reshape(800, LSTM_HOPS, hop) for each in (call.far, call.mic))
    for far, mic in zip(*frames, strict=True):
        process(state, mic.ravel(), far.ravel(), np.empty(mic.size, np.float32))
        seen.append(
            [
                np.array(each)
                for each in (features.frame_features, features.band_features, numba.gain, numba.talker_probability)
            ]
        )
    overview, details, gain, talker = (np.array(each) for each in zip(*seen, strict=True))
    with np.load(chains.weights_file(network)) as arrays, torch.no_grad():
        inputs = torch.tensor(overview)[:, None], torch.tensor(details).movedim(1, 0)[:, :, None]
        logits, detection, _ = Model.restore(arrays)(*inputs, None)
    expected = torch.sigmoid(logits[GAIN, :, 0, : suppressor.bands]).numpy()
    assert expected.min() < 0.01 and expected.max() > 0.99
    assert np.abs(gain[:, : suppressor.bands] - expected).mean() < 3e-3, "only the rounding to 8 bits differs"
    np.testing.assert_allclose(talker, torch.sigmoid(detection[:, 0]), atol=0.05)


def observed(far, talker, echo):
    call = Call(RATE, far[:, None], talker + echo, talker, 0 * talker, example.SPEECH_RMS)
    return dataset.observe(call, Config(), np.random.default_rng(0))


def test_the_truth_lines_up_with_what_the_kernel_saw():
    """With nothing played, the error is the talker and nothing leaks."""
    near = example.speech("near", SECONDS)
    frames = observed(0 * near, near, 0 * near)
    error, _, _, talker, _, leak = np.exp(frames["truths"] * dataset.TRUTH_STEP + dataset.TRUTH_CENTRE).swapaxes(0, 1)
    np.testing.assert_allclose(error, talker, rtol=0.2, atol=1e-7)
    assert talker.sum(axis=1).mean() == pytest.approx(1, rel=0.2)
    assert leak.sum() < 1e-6 * talker.sum()


def test_the_loss_prefers_the_ideal_gains_to_muting_and_to_doing_nothing():
    far, _, near, echo = example.call(SECONDS, near_from_s=5)
    batch = Batch.of(observed(far, near, 0.1 * np.tanh(echo / 0.1))[None])
    error, _, wanted, *_ = loss.powers(batch.truths)

    def cost(gain):
        logits = torch.logit(gain, 1e-5).expand(OUTPUTS, *error.shape).clone()
        logits[COMFORT] = -20
        return loss.loss(logits, 40 * batch.talking - 20, *batch[2:])

    ideal = cost((wanted / error).sqrt().clamp(max=1))
    assert 2 * ideal < min(cost(torch.zeros(1)), cost(torch.ones(1)))


@pytest.fixture(scope="module")
def whisper(tmp_path_factory):
    """The folder of a small Whisper with random weights."""
    torch.manual_seed(0)
    sizes = {"d_model": 24, "encoder_layers": 1, "decoder_layers": 1, "encoder_ffn_dim": 32, "decoder_ffn_dim": 32}
    folder = tmp_path_factory.mktemp("whisper")
    transformers.WhisperModel(transformers.WhisperConfig(**sizes, init_std=0.2)).save_pretrained(folder)
    return folder


def test_the_recogniser_hears_as_whisper_does(whisper):
    recogniser, speech = Recogniser(whisper), example.speech("near", 30)
    features = transformers.WhisperFeatureExtractor()(0.05 * speech / speech.std(), sampling_rate=RATE)
    expected = recogniser.encoder(torch.tensor(features.input_features)).last_hidden_state
    np.testing.assert_allclose(recogniser.hear(torch.tensor(speech)[None]), expected, atol=0.01)


def test_a_talker_is_misheard_least_behind_the_trained_network(whisper):
    far, _, near, echo = example.call(SECONDS, near_from_s=5)
    call = Call(RATE, far[:, None], near + 0.1 * np.tanh(echo / 0.05), near, 0 * near, example.SPEECH_RMS)
    passage = passages.passage(call, Config(), np.random.default_rng(0))[None]
    judge = mishearing.Mishearing(Recogniser(whisper), passage)
    with np.load(chains.weights_file("standard")) as arrays:
        models = Model.restore(arrays), Model(*SIZES["standard"])
    trained, untrained = (judge.distances(model, np.array([0])) for model in models)
    assert trained < 0.9 * untrained


def test_simulated_calls_are_finite_and_range_from_a_loud_talker_to_a_faint_one(tmp_path):
    gather({"speech": [VOICES], "noise": [VOICES]}, tmp_path)
    library, ratios_db = Library(tmp_path, held_out=False), []
    for seed in range(40):
        call = simulate(Take(np.random.default_rng(seed), dataset.RATES[seed % 8 == 0], library))
        assert all(np.isfinite(each).all() for each in (call.far, call.mic, call.talker, call.noise))
        if call.talker.any():
            ratios_db.append(20 * np.log10(call.talker.std() / ((call.mic - call.talker - call.noise).std() + 1e-9)))
    assert min(ratios_db) < -20 and any(0 < ratio < 30 for ratio in ratios_db)


def train(work, *options):
    command = [sys.executable, "-m", "training", work, "--speech", VOICES, "--out", work / "weights.npz", *options]
    return subprocess.run([*command, "--network=light", "--calls=3"], cwd=ROOT, capture_output=True, text=True)


def test_the_command_goes_on_from_where_it_stopped_and_writes_weights_that_load(tmp_path, whisper):
    options = "--noise", VOICES, "--recogniser", whisper
    assert train(tmp_path, *options, "--steps=2").returncode == 0
    frames = (path := tmp_path / "training-0.frames").read_bytes()
    path.write_bytes(frames[:-1000])
    result = train(tmp_path, *options, "--steps=3")
    assert "going on from step 2" in result.stdout and "step 3:" in result.stdout and "step 1:" not in result.stdout
    assert path.read_bytes() == frames, "calls are seeded, and one that was cut off is made again"
    with np.load(tmp_path / "weights.npz") as arrays:
        assert len(Weights(arrays).entry.bias) == SIZES["light"][0]


def test_a_folder_without_sound_is_named(tmp_path):
    (tmp_path / "empty").mkdir()
    with pytest.raises(ValueError, match="empty holds no usable noise"):
        gather({"noise": [tmp_path / "empty"]}, tmp_path)
