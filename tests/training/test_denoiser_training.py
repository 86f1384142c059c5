import numpy as np
import pytest
from helpers import RATE, import_optional, reduction_db

from aec import Config, example
from aec.canceller import chains
from aec.core.models import load_model
from aec.core.postfilter.denoiser.features import FEATURE_VERSION, PERIODIC, Features
from aec.core.postfilter.denoiser.network import Weights
from aec.core.postfilter.denoiser.stage import Denoiser, denoise
from aec.kernels.jit import kernel
from aec.kernels.simd import pack, unpack

torch, _ = import_optional("torch"), import_optional("transformers")

from training.denoiser.loss import loss  # noqa: E402
from training.denoiser.mixtures import extract  # noqa: E402
from training.denoiser.model import Model, denoised  # noqa: E402
from training.lstm import load  # noqa: E402
from training.spectra import overlap_add  # noqa: E402

TALKER = example.speech("near", 4) / np.float32(example.SPEECH_RMS)
NOISE = 0.3 * np.random.default_rng(0).standard_normal(len(TALKER), np.float32)


@kernel
def denoise_all(s, frame, spectra):
    for spectrum in range(len(spectra)):
        denoise(s, frame, spectra[spectrum])


@torch.no_grad()
def test_the_numba_denoiser_makes_the_sound_of_the_trained_one():
    mixture, model = extract(TALKER + NOISE, TALKER, Features()), Model()
    spectra = pack(mixture.spectra.numpy().view(np.complex64))
    frame = chains.linear_stage(chains.reference(RATE, Config(), 1), Config()).frame
    frame.unmuted = True
    arrays = load_model("denoiser", FEATURE_VERSION)
    load(model, arrays)
    denoise_all(Denoiser(Weights(arrays), 0.0), frame, spectra)
    outputs = model(mixture.features[:, None], None)[0]
    expected = denoised(outputs, mixture.spectra[None], mixture.earlier[None])[0].numpy()
    got = overlap_add(torch.from_numpy(unpack(spectra).view(np.float32))[None])[0].numpy()
    assert reduction_db(expected, got - expected) > 35, "only the rounding to 8 bits differs"
    assert reduction_db(NOISE, got - TALKER[: len(got)]) > 3


@pytest.mark.parametrize("hertz", [62.0, 121.9, 310.0])
def test_the_earlier_spectrum_of_a_steady_voice_is_the_present_one(hertz):
    harmonics, time = np.arange(1, 2000 // hertz)[:, None], np.arange(len(NOISE)) / RATE
    voice = np.sin(2 * np.pi * hertz * harmonics * time + harmonics**2).sum(axis=0).astype(np.float32)
    voiced, hissing = (extract(each, each, Features()) for each in (voice, NOISE))
    assert reduction_db(voiced.spectra[50:].numpy(), (voiced.earlier - voiced.spectra)[50:].numpy()) > 10
    assert voiced.features[50:, 2:28, PERIODIC].mean() > 0.8 and hissing.features[50:, 2:28, PERIODIC].mean() < 0.3


def test_the_loss_prefers_less_noise_but_not_less_talker():
    talker, noise = torch.tensor(TALKER)[None], torch.tensor(NOISE)[None]
    costs = [loss(out, talker) for out in (talker, talker + 0.01 * noise, talker + noise)]
    assert costs[0] < 0.1 * costs[1] < 0.05 * costs[2] and costs[1] < loss(0.1 * talker, talker)
