"""The powers in each cell that the features are made of, hop by hop."""

import numpy as np

from aec.core.front import Front
from aec.core.spectra.framing import TINY
from aec.core.suppressor.background import Background
from aec.core.suppressor.cells import CELLS, FINE_TILES, HEARD_TILES, put, summed
from aec.core.suppressor.leakage import DIRECT, EXPECTED, RINGING, SPREAD, Leakage, predict
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, REAL, conj, load, power, splat, sqrt, store, zeros
from aec.kernels.state import State

# The rows. RESIDUAL is the echo that the filter expects to have missed, ARRIVING the far end as it now reaches the
# microphone, and FAR the same before any delay. Of the error, COHERENT follows the echo estimate and TONAL holds a
# steady pitch; both are measured in the fine cells only. LEAK is the prediction of `leakage.py`.
ERROR, MIC, ECHO, RESIDUAL, ARRIVING, FAR, COHERENT, TONAL, LEAK = range(ROWS := 9)
RECENT_STEP, SLOW_STEP, CROSS_STEP, TONAL_STEP = 0.35, 0.04, 0.1, 0.2  # of the averages, per hop
FAR_HOLD = 0.965  # per hop
PEAK_DECAY = 0.999  # per hop: 1 dB a second
LEAST_FAR_PEAK = 1e-9


class Powers(State):
    def __init__(self, front: Front) -> None:
        self.front = front
        self.tiles = min(front.framing.tiles, HEARD_TILES)
        self.now, self.recent = zeros((2, ROWS, CELLS))  # in this hop, and over the last three or so
        self.slow_error = zeros(CELLS)  # over 0.1 s
        self.cross, self.turn, self.last, self.before_last = zeros((4, FINE_TILES), COMPLEX)
        self.echo_power = zeros(FINE_TILES, REAL)
        self.background, self.leakage = Background(), Leakage()
        self.mic_peak, self.far_peak = TINY, LEAST_FAR_PEAK
        self.seal()


@inline
def _follow(averages: np.ndarray, at: int, value: float, step: float) -> None:
    average = load(averages, at)
    store(averages, at, average + step * (value - average))


@inline
def _measure_phases(s: Powers, tile: int) -> None:
    error = s.front.out[tile]
    echo = s.front.mic[tile] - error
    s.cross[tile] += CROSS_STEP * (error * conj(echo) - s.cross[tile])
    s.echo_power[tile] += CROSS_STEP * (power(echo) + TINY - s.echo_power[tile])
    put(s.now[COHERENT], tile, power(s.cross[tile] * (1 / s.echo_power[tile])) * power(echo))
    s.turn[tile] += TONAL_STEP * (error * conj(s.before_last[tile]) - s.turn[tile])
    s.before_last[tile], s.last[tile] = s.last[tile], error
    put(s.now[TONAL], tile, sqrt(power(s.turn[tile])))


@routine
def measure(s: Powers, residual: np.ndarray) -> None:
    """Take the front's present hop, in whose `out` the filter expects to have left `residual`."""
    front, now, recent, causes = s.front, s.now, s.recent, s.leakage.causes
    for tile in range(s.tiles):
        error, mic = front.out[tile], front.mic[tile]
        put(now[ERROR], tile, power(error))
        put(now[MIC], tile, power(mic))
        put(now[ECHO], tile, power(mic - error))
        put(now[RESIDUAL], tile, residual[tile])
        put(now[ARRIVING], tile, front.arriving[tile])
        put(now[FAR], tile, front.far.power[tile])
    for tile in range(FINE_TILES):
        _measure_phases(s, tile)
    s.mic_peak = max(s.mic_peak * PEAK_DECAY, summed(now[MIC]), TINY)
    s.far_peak = max(s.far_peak * PEAK_DECAY, summed(now[FAR]), LEAST_FAR_PEAK)
    spread = splat(summed(now[ECHO]) / CELLS)
    for at in range(0, CELLS, LANES):
        held = max(load(recent[FAR], at) * FAR_HOLD, load(now[FAR], at))
        for row in range(LEAK):
            _follow(recent[row], at, load(now[row], at), RECENT_STEP)
        store(recent[FAR], at, held)
        _follow(s.slow_error, at, load(now[ERROR], at), SLOW_STEP)
        store(causes[DIRECT], at, load(recent[ECHO], at))
        store(causes[EXPECTED], at, load(recent[RESIDUAL], at))
        _follow(causes[RINGING], at, load(now[ECHO], at), SLOW_STEP)
        _follow(causes[SPREAD], at, spread, RECENT_STEP)
        store(recent[LEAK], at, predict(s.leakage, s.background.floor, at))
