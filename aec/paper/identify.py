"""System identification by any of the paper's methods, exactly as printed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from aec.config import MAX_ORDER, MAX_TAPS
from aec.core.linear.filters.projection import Projection
from aec.paper import least_squares
from aec.paper.adaptive import METHODS, Adaptive, Estimate, adapt, finish
from aec.support.checks import check_choice, check_range

LEAST_SQUARES = "least-squares", "regularised-least-squares"
ALGORITHMS = (*METHODS, *LEAST_SQUARES)
DEFAULT_REGULARISATION = 0.01  # of NLMS and APA, as a share of a far vector's mean energy


@dataclass(frozen=True)
class Identification:
    """What `identify` found.

    Attributes:
        error: Each sample's error, before the weights learned from it.
        weights: The impulse response at the end.
        misalignment: ‖w - w*‖² as each sample met it, if the true path was given.
        estimated_misalignment: What the algorithm took that to be, if it is one that estimates it.
    """

    error: np.ndarray
    weights: np.ndarray
    misalignment: np.ndarray | None
    estimated_misalignment: np.ndarray | None


def identify(
    *,
    far: ArrayLike,
    mic: ArrayLike,
    algorithm: str,
    taps: int,
    order: int = 1,
    noise_variance: float | None = None,
    lead_taps: int | None = None,
    true_path: ArrayLike | None = None,
    step_size: float = 1.0,
    regularisation: float | None = None,
) -> Identification:
    """Learn the filter of `taps` weights that turns `far` into `mic`, from silence and zero weights.

    It computes in float32 if both signals are float32, and otherwise in float64. Each `order` is compiled
    on first use, in a few seconds.

    Args:
        algorithm: One of `ALGORITHMS`, which docs/paper.md explains. Those that start with "oa-" need
            `true_path`. The two "jo-" ones are unverified reconstructions.
        order: The projection order P. NLMS and least squares have none.
        noise_variance: σz², which all need but NLMS, APA and ordinary least squares.
        lead_taps: D, the number of leading taps that "de-" algorithms take to be zero in truth. By default
            32, or all `taps` if there are fewer.
        step_size: μ of NLMS and APA.
        regularisation: δ of NLMS, APA and regularised least squares. By default a hundredth of a far
            vector's energy for the first two, and the paper's best, L σz²/‖w*‖², for the last, with
            ‖w*‖ = 1 unless `true_path` says otherwise.
    """
    check_choice("algorithm", algorithm, ALGORITHMS)
    check_range("taps", taps, 1, least_squares.MAX_TAPS if algorithm in LEAST_SQUARES else MAX_TAPS, whole=True)
    check_range("order", order, 1, min(MAX_ORDER, taps), whole=True)
    lead_taps = min(32, taps) if lead_taps is None else lead_taps
    check_range("lead_taps", lead_taps, 1, taps if algorithm.startswith("de-") else MAX_TAPS, whole=True)
    check_range("step_size", step_size, 0, 2)
    far, mic = _signal("far", far), _signal("mic", mic)
    if len(far) != len(mic):
        raise ValueError(f"far and mic must be equally long, not {len(far)} and {len(mic)} samples")
    path = None if true_path is None else _signal("true_path", true_path)
    if path is None and algorithm.startswith("oa-"):
        raise ValueError(f"{algorithm} is oracle-aided, so it needs true_path")
    if path is not None and len(path) > taps:
        raise ValueError(f"true_path must have at most {taps} taps, not {len(path)}")
    dtype = np.result_type(far, mic)
    far, mic = np.pad(far.astype(dtype, copy=False), (history(taps), 0)), np.require(mic, dtype, ["C", "A", "W"])
    paths = {} if path is None else {0: np.pad(path, (0, taps - len(path)))}
    noise = _noise_or_delta(algorithm, far[history(taps) :], taps, noise_variance, regularisation, path)
    return run(algorithm, far, mic, int(taps), int(order), noise, min(lead_taps, taps), paths, step_size)


def history(taps: int) -> int:
    """How many far samples `run` needs from before the microphone's first."""
    return taps + 4 * MAX_ORDER


def run(
    algorithm: str,
    far: np.ndarray,
    mic: np.ndarray,
    taps: int,
    order: int,
    noise: float,
    lead_taps: int,
    paths: dict[int, np.ndarray],
    step_size: float = 1.0,
) -> Identification:
    """`identify` without checks. `noise` is σz² or δ, and `paths` has the true path from each sample on."""
    if algorithm in LEAST_SQUARES:
        return _least_squares(far, mic, taps, noise, paths.get(0))
    method = METHODS[algorithm]
    projection = Projection(taps, 1 if algorithm == "nlms" else order, mic.dtype)
    state = Adaptive(method, projection, noise, lead_taps, step_size if method.estimate == Estimate.FIXED else 1)
    estimates = method.estimate in (Estimate.EXTRAPOLATED, Estimate.JOINT)
    error, true, estimated = (np.empty(len(mic) * wanted, mic.dtype) for wanted in (1, bool(paths), estimates))
    starts = sorted({0, *paths})
    for start, stop in zip(starts, [*starts[1:], len(mic)], strict=True):
        if paths:
            state.path[-taps:] = paths[start][::-1]
        span = slice(start, stop)
        adapt(state, far[: history(taps) + stop], mic[span], error[span], true[span], estimated[span])
    finish(state, far)
    return Identification(error, projection.response(), true if paths else None, estimated if estimates else None)


def _least_squares(
    far: np.ndarray, mic: np.ndarray, taps: int, delta: float, path: np.ndarray | None
) -> Identification:
    error, misalignment, weights, start = np.empty_like(mic), np.empty_like(mic), np.zeros(taps), 0
    for stop, solution in least_squares.solutions(far, mic, taps, delta):
        recent = far[history(taps) + start - taps + 1 : history(taps) + stop]
        error[start:stop] = mic[start:stop] - np.convolve(recent, weights, "valid")
        if path is not None:
            misalignment[start:stop] = np.sum((weights - path) ** 2)
        weights, start = solution, stop
    return Identification(error, weights.astype(mic.dtype), None if path is None else misalignment, None)


def _signal(name: str, samples: ArrayLike) -> np.ndarray:
    array = np.asarray(samples)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if array.ndim != 1:
        raise ValueError(f"{name} must have the shape (n,), not {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but sample {np.isfinite(array).argmin()} is not")
    return array.astype(np.float32 if array.dtype.name == "float32" else np.float64, copy=False)


def _noise_or_delta(
    algorithm: str,
    far: np.ndarray,
    taps: int,
    noise_variance: float | None,
    regularisation: float | None,
    path: np.ndarray | None,
) -> float:
    if algorithm == "least-squares":
        return 0.0
    if regularisation is not None and algorithm in ("nlms", "apa", "regularised-least-squares"):
        check_range("regularisation", regularisation, 1e-30, 1e30)
        return regularisation
    if algorithm in ("nlms", "apa"):
        return DEFAULT_REGULARISATION * taps * float(far @ far) / max(len(far), 1) + 1e-30
    check_range(f"noise_variance, which {algorithm} needs,", noise_variance, 1e-30, 1e30)
    assert noise_variance is not None
    if algorithm == "regularised-least-squares":
        return taps * noise_variance / (1.0 if path is None else float(path @ path) + 1e-30)
    return noise_variance
