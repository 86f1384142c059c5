"""The beamformer's kernel against its equations, written out in complex float64."""

import numpy as np
import pytest
from helpers import RATE

from aec import Config
from aec.canceller import chains
from aec.core.postfilter.beamformer import stage
from aec.core.postfilter.suppressor.powers import ERROR
from aec.kernels.jit import kernel
from aec.kernels.simd import LANES, pack, unpack

HOPS, BINS, REFERENCE, NOISE_SHARE = 160, 64, 1, 0.1


@kernel
def hop(s, out):
    stage.beamform(s.postfilters.beamformer, s.frames, REFERENCE, s.postfilters.suppressors[0], out)


def quadratic(A, w):
    return np.einsum("fi,fij,fj->f", w.conj(), A, w).real


def trace(A):
    return np.einsum("fii->f", A).real[:, None, None]


def outer(x):
    return x[:, :, None] * x[:, None].conj()


def steered(S, N, Y):
    """The weights, the leak and the spill."""
    S, N, identity = S / (trace(S) + 1e-18), N / (trace(N) + 1e-18), np.eye(S.shape[1])
    A = S + stage.N_WEIGHT * N + stage.Y_WEIGHT * Y / (trace(Y) + 1)
    w = np.linalg.solve(A + stage.LOADING * identity * (A + stage.LOADING), S[:, :, REFERENCE, None])[..., 0]
    w *= np.minimum((w.conj() * S[:, :, REFERENCE]).sum(1).real / (quadratic(S, w) + 1e-18), stage.MOST_SCALE)[:, None]
    least = stage.LOADING * (1 + (np.abs(w) ** 2).sum(axis=1))
    echo, talker = ([quadratic(each, v) + least for v in (w, identity[REFERENCE] - w)] for each in (N, S))
    return w, echo[0] / echo[1], talker[1] / talker[0]


def literal(errors, echoes, gains, probabilities):
    """Yields each hop's output, where the suppressor's own is the gain times the reference's error."""
    S = N = Y = 0 * outer(errors[0])
    steering, presence, tile = (0 * errors[0], np.zeros(BINS), np.zeros(BINS)), 0, np.arange(BINS) // LANES
    powers = levels = 0
    for t, (e, y, g, p) in enumerate(zip(errors, echoes, gains, probabilities, strict=True), 1):
        due = ((t + tile) % stage.SOLVING_HOPS == 0) | (t == 1)
        steering = [np.where(due, new.T, old.T).T for new, old in zip(steered(S, N, Y), steering, strict=True)]
        (w, leak, spill), presence = steering, max(presence * stage.PRESENCE_DECAY, min(p / stage.LIKELY, 1) ** 2)
        beam = (w.conj() * e).sum(axis=1)
        rest = e[:, REFERENCE] - beam
        powers = powers + stage.SMOOTHING * (np.abs([beam, rest]) ** 2 + 1e-18 - powers)
        cut, share = (1 / (1 + boldness * (1 - g) / g) for boldness in (stage.CUT_BOLDNESS, stage.MASK_BOLDNESS))
        odds = cut / (1 - cut) * spill * powers[0] / powers[1]
        both = beam * np.maximum(cut, 1 - stage.LEAK_SHARE * leak * powers[1] / powers[0]) + rest * odds / (1 + odds)
        trust = np.maximum(1 - leak * spill, 0) * np.minimum(powers[1] / powers[0] / stage.LEAST_REST, 1) * presence
        yield trust * both + (1 - trust) * g * e[:, REFERENCE]
        if t % stage.LEARNING_HOPS == 0:
            levels = levels + stage.SMOOTHING * ((np.abs([e, y]) ** 2).sum(axis=2)[..., None, None] - levels)
            mask = (share * (1 - stage.FLOOR_BIAS * NOISE_SHARE))[:, None, None]
            S = stage.KEPT * S + p * mask**2 * outer(e) / levels[0]
            N = stage.KEPT * N + (1 - p * mask) ** 2 * outer(e) / levels[0]
            Y = stage.ECHO_KEPT * Y + outer(y) / levels[1]


@pytest.mark.parametrize("mics", [2, 5])
def test_the_kernel_follows_the_equations(mics):
    rng = np.random.default_rng(mics)
    talker, speaker, *noises = rng.standard_normal((4, HOPS, BINS, 2 * mics)).view(complex)
    gains, probabilities = rng.uniform(0.02, 0.98, (HOPS, BINS)), rng.uniform(0, 1, HOPS)
    echoes = speaker[..., :1] * speaker[0] + 0.1 * noises[0]
    errors = gains[..., None] ** 2 * talker[..., :1] * talker[0] + (1 - gains[..., None]) * echoes + 0.1 * noises[1]
    state, got = chains.build(RATE // 2, Config(beamform=True), 1, mics)[0], []
    suppressor = state.postfilters.suppressors[0]
    suppressor.suppressing, powers = True, suppressor.features.powers
    powers.recent[ERROR], powers.noise_floor.floor[:] = 1, NOISE_SHARE
    for e, y, g, p in zip(errors, echoes, gains, probabilities, strict=True):
        for index, frame in enumerate(state.frames):
            frame.error[:], frame.echo[:] = pack(e[:, index]), pack(y[:, index])
        suppressor.network.gain[:BINS], suppressor.talker.probability = g, p
        hop(state, out := pack(g * e[:, REFERENCE]))
        got.append(unpack(out))
    expected, plain = np.array(list(literal(errors, echoes, gains, probabilities))), gains * errors[..., REFERENCE]
    assert np.linalg.norm(got - expected) < 0.005 * np.linalg.norm(expected - plain)
