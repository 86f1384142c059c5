import numpy as np
import pytest
from helpers import RATE, import_optional

from aec import Config, example
from aec.canceller import chains
from aec.config import NETWORKS
from aec.core.models import load_model
from aec.core.postfilter.suppressor.features import FEATURE_VERSION, LSTM_HOPS
from aec.core.postfilter.suppressor.network import COMFORT, GAIN, OUTPUTS
from aec.kernels.jit import entry_point

torch, transformers, _ = map(import_optional, ("torch", "transformers", "pywebrtc_audio"))

from training.lstm import load  # noqa: E402
from training.recipe import RECIPES, Recipe  # noqa: E402
from training.simulation.calls import Call  # noqa: E402
from training.simulation.scene import SECONDS  # noqa: E402
from training.spectra import overlap_add  # noqa: E402
from training.suppressor import examples  # noqa: E402
from training.suppressor.asr_loss import AsrLoss  # noqa: E402
from training.suppressor.extraction import FEATURE_STEP  # noqa: E402
from training.suppressor.loss import Batch, loss  # noqa: E402
from training.suppressor.model import Model  # noqa: E402
from training.suppressor.recogniser import Recogniser  # noqa: E402

WEIGHTS = Recipe.load(RECIPES / "suppressor-standard.toml").stages[-1].weights


@pytest.fixture(autouse=True)
def full_precision(monkeypatch):
    monkeypatch.setattr("training.task.HAS_BFLOAT16", False)


def shipped(network):
    model = Model(*Recipe.load(RECIPES / f"suppressor-{network}.toml").sizes)
    load(model, load_model(f"suppressor-{network}", FEATURE_VERSION))
    return model


@pytest.mark.parametrize("network", NETWORKS)
@torch.no_grad()
def test_the_numba_network_equals_the_trained_one(call, network):
    state, kernel = chains.build(RATE, Config(network=network), 1)
    process, suppressor, rows = entry_point(kernel, state), state.postfilters.suppressors[0], []
    features, size = suppressor.features, LSTM_HOPS * state.far.stft.hop
    for far, mic in zip(
        *(each[RATE // 2 :][: 800 * size].reshape(800, -1) for each in (call.far, call.mic)), strict=True
    ):
        process(state, mic, far, np.empty(size, np.float32))
        live = features.frame_features, features.band_features, suppressor.network.gain
        decisions = suppressor.talker.probability, suppressor.suppressing
        rows.append([np.array(each) for each in (*live, *decisions)])
    by_frame, by_band, gain, talker, suppressing = (np.array(each) for each in zip(*rows, strict=True))
    logits, log_odds, _ = shipped(network)(*(torch.tensor(x / FEATURE_STEP)[None] for x in (by_frame, by_band)), None)
    expected = torch.sigmoid(logits[GAIN, 0]).numpy()[suppressing, : suppressor.bands]
    assert len(expected) > 700 and expected.min() < 0.01 and expected.max() > 0.99
    assert np.abs(gain[suppressing, : suppressor.bands] - expected).mean() < 3e-3, "only the rounding to 8 bits differs"
    np.testing.assert_allclose(talker, torch.sigmoid(log_odds[0]), atol=0.05)


def simulated(far, near, echo):
    return Call(RATE, far[:, None], near + echo, near, 0 * near, example.SPEECH_RMS)


def batch_of(call):
    return Batch.of(examples.call_steps(call, Config(), np.random.default_rng(0))[None])


def test_the_targets_line_up_with_what_the_kernel_saw():
    """With nothing played, the error is the near end and no echo is left."""
    talk = example.speech("near", SECONDS)
    targets = batch_of(simulated(0 * talk, talk, 0 * talk)).targets[0].numpy()
    error, _, _, near, _, residual = np.exp(targets * examples.TARGET_STEP + examples.TARGET_CENTRE).swapaxes(0, 1)
    np.testing.assert_allclose(error, near, rtol=0.2, atol=1e-7)
    assert near.sum(axis=1).mean() == pytest.approx(1, rel=0.2)
    assert residual.sum() < 1e-6 * near.sum()


def test_a_much_quieter_talker_who_takes_over_is_labelled_as_talking():
    talk = example.speech("near", SECONDS)
    fade = np.where(np.arange(len(talk)) < len(talk) // 2, 1, np.float32(0.02))
    steady, faded = simulated(0 * talk, talk, 0 * talk), simulated(0 * talk, talk * fade, 0 * talk)
    faded.fade = fade
    assert batch_of(faded).talking.tolist() == batch_of(steady).talking.tolist()


def cost(batch, gain):
    logits = torch.logit(gain, 1e-5).expand(OUTPUTS, *batch.powers()[0].shape).clone()
    logits[COMFORT] = -20
    return loss(logits, 40.0 * batch.talking - 20, batch, WEIGHTS)


def test_the_loss_prefers_the_ideal_gains_to_muting_and_to_doing_nothing():
    far, _, near, echo = example.call(SECONDS, near_from_s=5)
    batch = batch_of(simulated(far, near, 0.1 * np.tanh(echo / 0.1)))
    error, _, wanted, *_ = batch.powers()
    ideal = cost(batch, (wanted / error).sqrt().clamp(max=1))
    assert 2 * ideal < min(cost(batch, torch.zeros(1)), cost(batch, torch.ones(1)))


def test_holes_in_a_turn_cost_more_under_music():
    far, _, near, echo = example.call(SECONDS, near_from_s=5)
    batch = batch_of(simulated(far, near, 0.1 * np.tanh(echo / 0.1)))
    musical, error, wanted = batch._replace(musical=1 + batch.musical), *batch.powers()[:3:2]
    deep = (wanted / error).clamp(max=1) ** 4
    shallow = torch.maximum(deep, WEIGHTS["least_gain"] * batch.in_turn[..., None])
    assert cost(musical, deep) - cost(musical, shallow) > 10 * abs(cost(batch, deep) - cost(batch, shallow))


def test_the_recogniser_encodes_as_whisper_does(whisper):
    recogniser, speech = Recogniser(whisper), example.speech("near", 30)
    features = transformers.WhisperFeatureExtractor()(0.05 * speech / speech.std(), sampling_rate=RATE)
    expected = recogniser.encoder(torch.tensor(features.input_features)).last_hidden_state
    np.testing.assert_allclose(recogniser.encode(torch.tensor(speech)[None]), expected, atol=0.01)


def test_a_talker_is_encoded_most_truly_behind_the_trained_network(whisper):
    far, _, near, echo = example.call(SECONDS, near_from_s=5)
    call = simulated(far, near, 0.1 * np.tanh(echo / 0.05))
    passages = examples.call_passage(call, Config(), np.random.default_rng(0))[None]
    error = overlap_add(torch.tensor(passages["error"].copy()).float())[0]
    assert np.corrcoef(error, passages["wanted"][0])[0, 1] > 0.9, "the wanted sound is in step with the output"
    asr_loss, untrained = AsrLoss(Recogniser(whisper), passages), Model(128, 128, 32)
    assert asr_loss(shipped("standard"), [0]) < 0.9 * asr_loss(untrained, [0])
