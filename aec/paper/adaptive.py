"""The adaptive algorithms. All are w += μ X (σ²/m I + XᵀX)⁻¹ e, and differ in μ, m, e and how often."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from aec.core.linear.filters.projection import (
    Projection,
    gram,
    lead_mask,
    observe,
    settle,
    solve,
    solve_newest,
    step,
    true_weights,
    use_up_errors,
)
from aec.kernels.jit import inline, kernel, routine
from aec.kernels.simd import WIDE, load_wide, scratch, store, total, zeros
from aec.kernels.state import State

EPSILON = 1e-10


class Estimate(IntEnum):
    """Where m, the misalignment per tap, comes from."""

    ORACLE, EXTRAPOLATED, JOINT, FIXED = range(4)


class Method(NamedTuple):
    estimate: Estimate
    block: bool = False  # one update to P samples, not one to each
    reuses_errors: bool = False  # e holds the last P errors as they now stand, not only the new ones
    stabilised: bool = False  # μ = 1/P


METHODS = {
    "oa-ml-apa": Method(Estimate.ORACLE, block=True),
    "oa-iml-apa": Method(Estimate.ORACLE),
    "de-ml-apa": Method(Estimate.EXTRAPOLATED, block=True),
    "de-iml-apa": Method(Estimate.EXTRAPOLATED),
    "oa-naive-apa": Method(Estimate.ORACLE, reuses_errors=True),
    "oa-stabilised-apa": Method(Estimate.ORACLE, reuses_errors=True, stabilised=True),
    # A reconstruction, not verified against Ciochină, Paleologu and Benesty (2015). See `_after_joint`.
    "jo-apa": Method(Estimate.JOINT, reuses_errors=True),
    "jo-stabilised-apa": Method(Estimate.JOINT, reuses_errors=True, stabilised=True),
    "apa": Method(Estimate.FIXED, reuses_errors=True),
    "nlms": Method(Estimate.FIXED, reuses_errors=True),
}


class Adaptive(State):
    def __init__(self, method: Method, projection: Projection, noise: float, lead_taps: int, step_size: float) -> None:
        """With a `FIXED` estimate m stays 1, so `noise` is the regularisation δ."""
        order, dtype = int(projection.order), projection.weights.dtype
        self.projection, self.noise = projection, float(noise)
        self.estimate, self.reuses_errors = int(method.estimate), method.reuses_errors
        self.period, self.waited = order if method.block else 1, 0
        self.step_size = step_size / order if method.stabilised else float(step_size)
        self.lead_mask = lead_mask(lead_taps, dtype)
        self.lead = zeros(len(self.lead_mask), dtype)  # a true copy of the newest weights
        self.path = zeros(len(projection.weights), dtype)  # the true one, laid out as the weights are
        self.per_tap, self.decay = 1 / projection.taps, 1 - self.period / projection.taps
        self.column = np.zeros(order)
        self.m = 1.0 if method.estimate == Estimate.FIXED else 1 / projection.taps
        self.m2 = self.far_power = self.error_power = 0.0
        self.seal()


@routine
def _distance(s: Adaptive, far: np.ndarray, now: int) -> float:
    """‖w - w*‖²."""
    p = s.projection
    result = load_wide(s.path, 0) * 0
    for i in range(0, len(s.path), WIDE):
        gap = true_weights(p, far, now, i) * load_wide(p.is_tap, i) - load_wide(s.path, i)
        result += gap * gap
    return total(result)


@inline
def _first_estimate(s: Adaptive, sample: float, error: float) -> float:
    """Algorithm 3's m1. Its averages decay once for each update, before they take that update's samples."""
    keep = s.decay if s.waited == 0 else 1.0
    s.far_power = far_power = keep * s.far_power + sample * sample * s.per_tap
    s.error_power = error_power = keep * s.error_power + error * error * s.per_tap
    return (error_power - s.noise) * s.per_tap / (far_power + EPSILON) if error_power > 2 * s.noise else EPSILON


@inline
def _follow_lead(s: Adaptive, far: np.ndarray, now: int, gains: Any) -> float:
    """Give the copy the step just made. Returns its mean square, the paper's m2."""
    p, first = s.projection, now + 1 - len(s.lead)
    squares = load_wide(s.lead_mask, 0) * 0
    for i in range(0, len(s.lead), WIDE):
        w = load_wide(s.lead, i)
        for k in range(p.order):
            w += load_wide(far, first + i - k) * gains[k]
        store(s.lead, i, w)
        squares += w * (w * load_wide(s.lead_mask, i))
    return total(squares)


@inline
def _correct_errors(s: Adaptive, gains: Any) -> float:
    """Take the step just made out of the errors. Returns ‖Δw‖²."""
    p, moved = s.projection, 0.0
    for i in range(p.order):
        change = 0.0
        for j in range(p.order):
            change += s.step_size * gram(p, min(i, j), max(i, j)) * gains[j]
        p.errors[i] -= change
        moved += s.step_size * gains[i] * change
    return moved


@routine
def _after_joint(s: Adaptive, m: float, moved: float) -> float:
    """With S = XᵀX and δ = σ²/m, the next m is (1 - tr[(S + δI)⁻¹ S] / PL) m + ‖Δw‖² / PL."""
    p, trace, gains = s.projection, 0.0, scratch()
    for i in range(p.order):
        for j in range(p.order):
            s.column[j] = gram(p, min(i, j), max(i, j))
        solve(p, s.noise, m, s.column, gains)
        trace += gains[i]
    return m + (moved - trace * m) / (p.order * p.taps)


@kernel
def adapt(
    s: Adaptive, far: np.ndarray, mic: np.ndarray, error: np.ndarray, true: np.ndarray, estimated: np.ndarray
) -> None:
    """Go on through `mic`, at whose last sample `far` ends too, after at least `reach` earlier ones.

    Fills `error`, and unless they are empty, the `true` and `estimated` ‖w - w*‖² that each sample met.
    """
    p, first, gains = s.projection, len(far) - len(mic), scratch()
    estimate, m, m2, distance = s.estimate, s.m, s.m2, 0.0
    for n in range(len(mic)):
        now = first + n
        error[n] = e = observe(p, far, now, mic[n])
        m1 = _first_estimate(s, np.float64(far[now]), e)
        if len(true):
            true[n] = distance = _distance(s, far, now) if s.waited == 0 or n == 0 else distance
        s.waited += 1
        if s.waited == s.period:
            s.waited = 0
            if estimate == Estimate.EXTRAPOLATED:
                m = max(m1, m2)
            elif estimate == Estimate.ORACLE:
                m = distance * s.per_tap
            if s.period == 1 and not s.reuses_errors:
                solve_newest(p, s.noise, m, e, gains, 0.0)
            else:
                solve(p, s.noise, m, p.errors, gains)
            step(p, gains, s.step_size)
            if estimate == Estimate.EXTRAPOLATED:
                m2 = _follow_lead(s, far, now, gains)
            if s.reuses_errors:
                moved = _correct_errors(s, gains)
                m = _after_joint(s, m, moved) if estimate == Estimate.JOINT else m
            else:
                use_up_errors(p)
        if len(estimated):
            estimated[n] = m * p.taps
    s.m, s.m2 = m, m2


@kernel
def finish(s: Adaptive, far: np.ndarray) -> None:
    """Make the projection's `weights` the true ones. `far` ends at the last sample."""
    settle(s.projection, far, len(far) - 1)
