"""The subband filter's tap segments, one for each arrival. As they come, move and go, a weight keeps its lag."""

from aec.core.linear.filters.subband import SubbandFilter
from aec.kernels.jit import routine
from aec.kernels.simd import as_complex, power, splat, total

ENERGY_TILES = 6  # up to 3 kHz


@routine
def clear_weights(s: SubbandFilter, slot: int) -> None:
    for tile in range(len(s.lengths)):
        s.gain[slot][tile], s.parts[slot][tile] = as_complex(1, 0), as_complex(0, 0)
        for channel in range(len(s.far.spectra)):
            w = s.w[slot, channel, tile]
            for k in range(s.lengths[tile]):
                w[k] = as_complex(0, 0)


@routine
def slide(s: SubbandFilter, slot: int, lag: int) -> None:
    """Put an arrival's taps around another `lag`. M stays as it lies around the arrival."""
    shift = lag - s.arrivals.lags[slot]
    s.arrivals.lags[slot] = lag
    for channel in range(len(s.far.spectra)):
        for tile, taps in enumerate(s.lengths):
            w = s.w[slot, channel, tile]
            for n in range(taps):
                k = n if shift >= 0 else taps - 1 - n
                w[k] = w[k + shift] if 0 <= k + shift < taps else as_complex(0, 0)


@routine
def transfer(s: SubbandFilter, source: int, target: int) -> None:
    """Move the weights at the lags that two arrivals share."""
    shift = s.arrivals.lags[target] - s.arrivals.lags[source]
    for channel in range(len(s.far.spectra)):
        for tile, taps in enumerate(s.lengths):
            given, taken = s.w[source, channel, tile], s.w[target, channel, tile]
            for k in range(max(0, -shift), min(taps, taps - shift)):
                taken[k] += given[k + shift]
                given[k + shift] = as_complex(0, 0)


@routine
def energy(s: SubbandFilter, slot: int, first: int, stop: int) -> float:
    """Of an arrival's weights from the tap `first` up to `stop`."""
    result = splat(0)
    for channel in range(len(s.far.spectra)):
        for tile in range(1, ENERGY_TILES):
            for k in range(max(first, 0), min(stop, s.lengths[tile])):
                result += power(s.w[slot, channel, tile][k])
    return total(result)
