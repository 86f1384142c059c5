"""The affine projection update, w += X (σ²/m I + XᵀX)⁻¹ e, in a fast form that is exact.

X holds the last P input vectors x_t, each of L far samples. An update only changes the *pending*
coefficients of the recent ones:

    w = weights + Σ pending[j] x_j        so        x_t·w = x_t·weights + Σ pending[j] (x_t·x_j)

and the products x_t·x_j slide from sample to sample. Once every `BLOCK` samples, a single pass over the taps
folds the oldest coefficients into `weights` and works out x_t·weights for the whole block ahead. That pass
leaves out the newest few taps, so it needs no far sample before its time.

The far end is an array of the weights' type, in which `now` is the index of the current sample and the
`reach` samples before it can be read. Taps are stored in the same order, the longest delay first.
"""

from typing import Any

import numpy as np

from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, SCRATCH_SIZE, WIDE, load, load_wide, scratch, store, total, widen, zeros
from aec.kernels.state import Constant, State

BLOCK = 4  # samples
REFRESH_SAMPLES = 8192  # how long rounding errors may gather in the sliding products


def whole_vectors(count: int) -> int:
    return -(-count // WIDE) * WIDE


def lead_mask(lead: int, dtype: Any = np.float32) -> np.ndarray:
    """Whole vectors that end at the newest tap, and take the mean over the `lead` newest."""
    lanes = np.arange(whole_vectors(lead))
    return ((lanes >= len(lanes) - lead) / lead).astype(dtype)


class Projection(State):
    """A filter of `taps` (L) weights and projection `order` (P)."""

    def __init__(self, taps: int, order: int, dtype: Any = np.float32) -> None:
        assert order**2 <= SCRATCH_SIZE
        span = whole_vectors(order - 1 + BLOCK)
        self.taps = taps
        self.order = Constant(order)
        self.span = Constant(span)  # how many input vectors may have a pending coefficient
        self.weights = zeros(max(span, whole_vectors(taps)), dtype)
        self.is_tap = (np.arange(len(self.weights)) >= len(self.weights) - taps).astype(dtype)  # else padding
        self.reach = len(self.weights) + span + order
        self.pending = zeros(BLOCK + span, np.float64)  # oldest first; the last `BLOCK` are this block's
        self.ahead = zeros(BLOCK, np.float64)
        self.rows = Constant(1 << order.bit_length())
        self.products = zeros(self.rows * span, np.float64)  # a ring; row t has x_t·x_j, and ends at j = t
        self.errors = zeros(order, np.float64)  # e, newest first
        self.time = -1  # of the current sample
        self.seal()

    def response(self) -> np.ndarray:
        """`weights` as an impulse response: the shortest delay first, and no padding."""
        return self.weights[::-1][: self.taps].copy()


@inline
def _row(s: Projection, age: int) -> int:
    return ((s.time - age) & (s.rows - 1)) * s.span


@inline
def gram(s: Projection, i: int, j: int) -> float:
    """Element i ≤ j of XᵀX."""
    return s.products[_row(s, i) + s.span - 1 - (j - i)]


@routine
def refresh_products(s: Projection, far: np.ndarray, now: int) -> None:
    for age in range(s.order):
        for j in range(0, s.span, LANES):
            products = widen(load(s.is_tap, 0)) * 0
            for n in range(now - age - s.taps + 1, now - age + 1):
                products += widen(load(far, n - s.span + 1 + j)) * far[n]
            store(s.products, _row(s, age) + j, products)


@inline
def _slide_products(s: Projection, far: np.ndarray, now: int) -> None:
    gone = now - s.taps
    for j in range(0, s.span, LANES):
        entering = widen(load(far, now - s.span + 1 + j)) * far[now]
        leaving = widen(load(far, gone - s.span + 1 + j)) * far[gone]
        store(s.products, _row(s, 0) + j, load(s.products, _row(s, 1) + j) + (entering - leaving))


@inline
def _four(far: np.ndarray, at: int) -> Any:
    return load_wide(far, at), load_wide(far, at + 1), load_wide(far, at + 2), load_wide(far, at + 3)


@routine
def _start_block(s: Projection, far: np.ndarray, now: int) -> None:
    """The vectors that are folded in lie `span` samples before those ahead, so each load serves both."""
    w, pending, span = s.weights, s.pending, s.span
    g0, g1, g2, g3 = pending[BLOCK], pending[BLOCK + 1], pending[BLOCK + 2], pending[BLOCK + 3]
    for j in range(BLOCK, BLOCK + span):
        pending[j] = pending[j + BLOCK] if j < span else 0
    oldest = now - len(w) + 1
    for i in range(0, span, WIDE):
        x0, x1, x2, x3 = _four(far, oldest - span + i)
        store(w, i, (load_wide(w, i) + x0 * g0 + x1 * g1 + x2 * g2 + x3 * g3) * load_wide(s.is_tap, i))
    y0 = y1 = y2 = y3 = load_wide(s.is_tap, 0) * 0
    for i in range(0, len(w) - span, WIDE):
        done, (x0, x1, x2, x3) = load_wide(w, i), _four(far, oldest + i)
        store(w, i + span, load_wide(w, i + span) + x0 * g0 + x1 * g1 + x2 * g2 + x3 * g3)
        y0, y1, y2, y3 = y0 + done * x0, y1 + done * x1, y2 + done * x2, y3 + done * x3
    s.ahead[0], s.ahead[1], s.ahead[2], s.ahead[3] = total(y0), total(y1), total(y2), total(y3)


@inline
def observe(s: Projection, far: np.ndarray, now: int, mic: float) -> float:
    """Move on to the next sample. Its a priori error is shifted into `errors`, and returned."""
    s.time += 1
    phase = s.time & (BLOCK - 1)
    if s.time & (REFRESH_SAMPLES - 1):
        _slide_products(s, far, now)
    else:
        refresh_products(s, far, now)
    if phase == 0:
        _start_block(s, far, now)
    sums, still = widen(load(s.is_tap, 0)) * 0, (s.span - s.order) & -LANES  # later coefficients have just changed
    for i in range(-s.span, 0, LANES):
        sums += widen(load(s.weights, len(s.weights) + i) * load(far, now + 1 + i))
    for j in range(0, still, LANES):
        sums += load(s.pending, phase + 1 + j) * load(s.products, _row(s, 0) + j)
    error = mic - s.ahead[phase] - total(sums)
    for j in range(still, s.span - 1):
        error -= s.pending[phase + 1 + j] * s.products[_row(s, 0) + j]
    for k in range(s.order - 1):
        s.errors[s.order - 1 - k] = s.errors[s.order - 2 - k]
    s.errors[0] = error
    return error


@inline
def _scales(pivot: float, k: int) -> tuple[float, float]:
    """What elimination multiplies the other rows by, and row `k`.

    The next sample waits for the solution, and divisions are slow. So the last steps multiply the other rows by the
    pivot instead of dividing by it. Each such step squares the magnitudes, and three stay well within float64.
    """
    return (pivot, 1.0) if k <= 3 else (1.0, 1 / pivot)


@inline
def _eliminate(s: Projection, noise: float, m: float, A: Any) -> None:
    """Work on the upper triangle of σ² I + m XᵀX from its last row on. Each column stays as its turn found it."""
    P = s.order
    for i in range(P):
        for j in range(i, P):
            A[i * P + j] = m * gram(s, i, j)
        A[i * P + i] += noise
    for k in range(P - 1, 0, -1):
        keep, take = _scales(A[k * P + k], k)
        for j in range(k):
            ratio = A[j * P + k] * take
            for i in range(j + 1):
                A[i * P + j] = A[i * P + j] * keep - A[i * P + k] * ratio


@inline
def solve(s: Projection, noise: float, m: float, e: np.ndarray, gains: Any) -> None:
    """Set `gains`, which is `scratch`, to (σ²/m I + XᵀX)⁻¹ e."""
    P, A = s.order, scratch()
    _eliminate(s, noise, m, A)
    for k in range(P):
        gains[k] = m * e[k]
    for k in range(P - 1, 0, -1):
        keep, take = _scales(A[k * P + k], k)
        for j in range(k):
            gains[j] = gains[j] * keep - gains[k] * A[j * P + k] * take
    for k in range(P):
        for j in range(k):
            gains[k] -= A[j * P + k] * gains[j]
        gains[k] /= A[k * P + k]


@inline
def solve_newest(s: Projection, noise: float, m: float, error: float, gains: Any, excess: float) -> None:
    """`solve` for IML-APA, whose e is zero but for the newest `error`. Up to order 4, it divides only once.

    The newest sample's noise is larger by `excess`. That changes only the step's size, so all else can be worked out
    before the error is known.
    """
    P, A = s.order, scratch()
    _eliminate(s, noise, m, A)
    gains[0] = 1
    for k in range(1, P):
        keep, take = _scales(A[k * P + k], k)
        gains[k] = 0
        for j in range(k):
            gains[k] -= A[j * P + k] * gains[j] * take
            gains[j] *= keep
    size = m * error / (A[0] + excess * gains[0])
    for k in range(P):
        gains[k] *= size


@inline
def step(s: Projection, gains: Any, size: float) -> None:
    """w += size X gains."""
    newest = (s.time & (BLOCK - 1)) + s.span
    for k in range(s.order):
        s.pending[newest - k] += size * gains[k]


@inline
def use_up_errors(s: Projection) -> None:
    """After a step of ML-APA or IML-APA, which count each error once."""
    for k in range(s.order):
        s.errors[k] = 0


@inline
def true_weights(s: Projection, far: np.ndarray, now: int, i: int) -> Any:
    """The vector of w that starts at index `i`."""
    phase = s.time & (BLOCK - 1)
    at = now - len(s.weights) + 1 + i - s.span + 1
    w = load_wide(s.weights, i)
    for j in range(s.span):
        w += load_wide(far, at + j) * s.pending[phase + 1 + j]
    return w


@inline
def mean_square(s: Projection, far: np.ndarray, now: int, first: int, mask: np.ndarray) -> float:
    """Σ mask w², over the taps from index `first` on."""
    result = load_wide(mask, 0) * 0
    for i in range(0, len(mask), WIDE):
        w = true_weights(s, far, now, first + i)
        result += w * w * load_wide(mask, i)
    return total(result)


@routine
def settle(s: Projection, far: np.ndarray, now: int) -> None:
    """Make `weights` equal w. Only at the end of a block."""
    for i in range(0, len(s.weights), WIDE):
        store(s.weights, i, true_weights(s, far, now, i) * load_wide(s.is_tap, i))
    for j in range(len(s.pending)):
        s.pending[j] = 0
