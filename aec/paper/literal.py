"""The paper's four algorithms, line by line in NumPy. They are slow, and here to be read.

`aec.identify` gives the same numbers from a fast kernel, and is tested against this. The symbols are the paper's.
"""

from collections.abc import Iterator

import numpy as np

EPSILON = 1e-10


def input_vectors(far: np.ndarray, L: int, before: int = 0) -> np.ndarray:
    """Row t + `before` is x_t: the last L far samples, the newest first."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(far, (L - 1 + before, 0)), L)[:, ::-1]


def ml_apa(
    far: np.ndarray,
    mic: np.ndarray,
    *,
    L: int,
    P: int,
    noise: float,
    incremental: bool,
    D: int = 32,
    true_path: np.ndarray | None = None,
) -> Iterator[tuple[float, np.ndarray]]:
    """Yields each sample's a priori error, and the weights after it.

    Args:
        noise: σ², the variance of what the microphone holds besides the echo.
        incremental: IML-APA, which updates at every sample. ML-APA does so once in P.
        D: So many taps lie before the echo. Their weights should be 0, and so show the misalignment.
        true_path: With it, the misalignment m is known (oracle-aided), and not estimated (delay and extrapolate).
    """
    vectors, heard, period = input_vectors(far, L, P), np.pad(mic, (P, 0)), 1 if incremental else P
    w, far_power, error_power = np.zeros(L), 0.0, 0.0
    for t in range(len(mic)):
        X, y = vectors[t + P : t : -1].T, heard[t + P : t : -1]  # the last P input vectors, and samples
        e = y - X.T @ w
        e[period:] = 0  # each error is used once
        if (t + 1) % period == 0:
            far_power += (X[0, :period] @ X[0, :period] - period * far_power) / L
            error_power += (e @ e - period * error_power) / L
            m1 = (error_power - noise) / ((far_power + EPSILON) * L) if error_power > 2 * noise else EPSILON
            m2 = np.mean(w[:D] ** 2)
            m = max(m1, m2) if true_path is None else np.mean((w - true_path) ** 2)
            w = w + X @ np.linalg.solve(noise / m * np.eye(P) + X.T @ X, e)
        yield e[0], w
