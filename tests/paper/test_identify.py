"""`aec.identify` against each algorithm's equations, written out."""

import numpy as np
import pytest
from helpers import reduction_db
from scipy.signal import lfilter

import aec
from aec.paper.adaptive import METHODS
from aec.paper.least_squares import solution_times
from aec.paper.literal import input_vectors, ml_apa

NOISE, LEAD, STEP, DELTA = 0.01, 5, 0.4, 0.3


def system(taps, samples=900, seed=0):
    random = np.random.default_rng(seed)
    far = lfilter([0.5], [1, -0.85], random.standard_normal(samples))
    path = np.pad(random.standard_normal(taps - LEAD), (LEAD, 0)) / np.sqrt(taps)
    return far, lfilter(path, 1, far) + np.sqrt(NOISE) * random.standard_normal(samples), path


def baseline(algorithm, far, mic, path, P):
    """As `ml_apa`, for the algorithms that the paper compares it with."""
    L, P, fixed = len(path), 1 if algorithm == "nlms" else P, algorithm in ("nlms", "apa")
    vectors, heard, w, m = input_vectors(far, L, P), np.pad(mic, (P, 0)), np.zeros(L), 1 / L
    for t in range(len(mic)):
        X, y = vectors[t + P : t : -1].T, heard[t + P : t : -1]
        e, S = y - X.T @ w, X.T @ X
        if algorithm.startswith("oa"):
            m = np.mean((w - path) ** 2)
        inverse = np.linalg.inv(S + (DELTA if fixed else NOISE / m) * np.eye(P))
        change = (STEP if fixed else 1 / P if "stabilised" in algorithm else 1) * X @ inverse @ e
        w, m = w + change, (1 - np.trace(inverse @ S) / (P * L)) * m + change @ change / (P * L)
        yield e[0], w


def literal(algorithm, far, mic, path, P):
    """The errors, the last weights, and the misalignment before each sample."""
    if "ml-" in algorithm:
        known, incremental = path if algorithm.startswith("oa") else None, "iml" in algorithm
        steps = ml_apa(far, mic, L=len(path), P=P, noise=NOISE, incremental=incremental, D=LEAD, true_path=known)
    else:
        steps = baseline(algorithm, far, mic, path, P)
    errors, weights = zip(*steps, strict=True)
    return errors, weights[-1], np.sum(([0 * path, *weights[:-1]] - path) ** 2, axis=1)


@pytest.mark.parametrize("algorithm", METHODS)
@pytest.mark.parametrize(("taps", "order", "samples"), [(8, 1, 301), (21, 2, 302), (67, 4, 8303), (40, 8, 900)])
def test_the_fast_form_equals_the_equations(algorithm, taps, order, samples):
    far, mic, path = system(taps, samples)
    settings = {"noise_variance": NOISE, "lead_taps": LEAD, "step_size": STEP, "regularisation": DELTA}
    result = aec.identify(far=far, mic=mic, algorithm=algorithm, taps=taps, order=order, true_path=path, **settings)
    expected = literal(algorithm, far, mic, path, order)
    for got, wanted in zip((result.error, result.weights, result.misalignment), expected, strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-8)
    assert (result.estimated_misalignment is not None) == algorithm.startswith(("de", "jo"))


@pytest.mark.parametrize("algorithm", ["least-squares", "regularised-least-squares"])
def test_least_squares_solves_the_normal_equations(algorithm):
    far, mic, path = system(24)
    result = aec.identify(far=far, mic=mic, algorithm=algorithm, taps=24, noise_variance=NOISE, true_path=path)
    delta, X = 24 * NOISE / (path @ path) * algorithm.startswith("reg"), input_vectors(far, 24)

    def solution(count):
        return np.linalg.solve(X[:count].T @ X[:count] + delta * np.eye(24), X[:count].T @ mic[:count])

    earlier = solution_times(len(mic))[-5]
    np.testing.assert_allclose(result.weights, solution(len(mic)), atol=1e-8)
    assert result.error[earlier] == pytest.approx(mic[earlier] - X[earlier] @ solution(earlier))
    assert result.misalignment[earlier] == pytest.approx(np.sum((solution(earlier) - path) ** 2))


def test_float32_stays_float32_and_reaches_the_noise():
    far, mic, _ = (signal.astype(np.float32) for signal in system(64, 30000))
    result = aec.identify(
        far=far, mic=mic, algorithm="de-iml-apa", taps=64, order=4, noise_variance=NOISE, lead_taps=LEAD
    )
    assert result.error.dtype == result.weights.dtype == np.float32
    assert reduction_db(np.full(30000, np.sqrt(NOISE)), result.error, 1) == pytest.approx(0, abs=0.3)
    assert result.misalignment is None


@pytest.mark.parametrize("algorithm", ["de-ml-apa", "nlms", "least-squares"])
@pytest.mark.parametrize("samples", [0, 1, 50])
def test_silence_teaches_nothing(algorithm, samples):
    result = aec.identify(far=np.zeros(samples), mic=np.ones(samples), algorithm=algorithm, taps=8, noise_variance=1)
    assert result.error.tolist() == [1] * samples and not result.weights.any()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"algorithm": "oa-ml-apa"}, "needs true_path"),
        ({"algorithm": "de-iml"}, "Did you mean 'de-iml-apa'"),
        ({"noise_variance": None}, "noise_variance"),
        ({"noise_variance": 0}, "noise_variance"),
        ({"mic": np.zeros(9)}, "10 and 9"),
        ({"far": np.full(10, np.nan)}, "far must be finite"),
        ({"true_path": np.ones(17)}, "at most 16"),
        ({"lead_taps": 17}, "lead_taps"),
        ({"algorithm": "least-squares", "taps": 50000}, "taps.*4096"),
    ],
)
def test_mistakes_are_named(change, words):
    good = {"far": np.ones(10), "mic": np.ones(10), "algorithm": "de-ml-apa", "taps": 16, "noise_variance": 1}
    with pytest.raises((ValueError, TypeError), match=words):
        aec.identify(**good | change)
