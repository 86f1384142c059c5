"""The block loop, from samples to samples: framing, the linear stage, the post-filters and overlap-add."""

from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np

from aec.core.constants import ABSURD
from aec.core.linear import subband_stage, time_domain_stage
from aec.core.multichannel import Channel, select_primary
from aec.core.postfilter.chain import apply_postfilters
from aec.core.report import SIZE, clear_report, update_report
from aec.core.stft.framer import append
from aec.core.stft.microphone import append_mic, keep_muted
from aec.core.stft.reference import push
from aec.core.stft.transform import synthesise
from aec.kernels.jit import inline, kernel, routine
from aec.kernels.state import State, States


class Pipeline(State):
    """A `Channel` for each microphone, and the reference that they share. It fills the `report`, if given one."""

    def __init__(self, channels: Sequence[Channel], report: np.ndarray | None = None) -> None:
        self.channels, self.far = States(channels), channels[0].linear.alignment.far
        self.filled = 0  # samples of the present hop
        self.primary, self.report = 0, np.empty(SIZE) if report is None else report
        clear_report(self.report)
        self.seal()

    @property
    def latency(self) -> int:
        """In samples."""
        return self.channels[0].latency

    def echo_path(self) -> np.ndarray:
        """To the primary channel."""
        return self.channels[self.primary].linear.echo_path()

    def detect_talker(self) -> None:
        """Where the suppressor is off, run the part of its network that finds the talker. The sound stays the same."""
        for channel in self.channels:
            channel.postfilters.detecting = True


@routine
def _deinterleave(s: Pipeline, mic: np.ndarray, far: np.ndarray, start: int) -> int:
    """Copy samples into the frames, from `start` to the end of the hop or the block. Returns how many."""
    mics, fars = len(s.channels), len(s.far.channels)
    count = min(len(mic) // mics - start, s.far.stft.hop - s.filled)
    for index, framer in enumerate(s.far.channels):
        append(framer, far[start * fars + index :], fars, s.filled, count)
    for index, channel in enumerate(s.channels):
        append_mic(channel.linear.mic, mic[start * mics + index :], mics, s.filled, count)
    return count


@inline
def _interleave(s: Pipeline, index: int, samples: np.ndarray, out: np.ndarray, start: int) -> None:
    """Copy one channel's `samples` into `out`, from `start` on."""
    mics = len(s.channels)
    for n in range(len(samples)):
        out[(start + n) * mics + index] = samples[n]


@inline
def run_block(
    s: Pipeline, mic: np.ndarray, far: np.ndarray, out: np.ndarray, stage: ModuleType, postfilter: Callable[..., None]
) -> None:
    """Take an interleaved block of any length through the linear `stage` and the `postfilter`."""
    start, stft = 0, s.far.stft
    while start * len(s.channels) < len(mic):
        count = _deinterleave(s, mic, far, start)
        for index, channel in enumerate(s.channels):
            stage.filter_samples(channel.linear, s.filled, count)
            _interleave(s, index, channel.output[s.filled :][:count], out, start)
        start, s.filled = start + count, s.filled + count
        if s.filled < stft.hop:
            continue
        s.filled = 0
        push(s.far)
        for index, channel in enumerate(s.channels):
            frame, spectrum = channel.linear.frame, channel.spectrum
            stage.filter_hop(channel.linear)
            for tile in range(len(spectrum)):
                spectrum[tile] = frame.error[tile]
            postfilter(channel.postfilters, frame, spectrum)
            if channel.latency:
                synthesise(stft, spectrum, channel.overlap)
                keep_muted(channel.linear.mic, channel.overlap[: stft.hop])
                _interleave(s, index, channel.overlap[:1], out, start - 1)  # it had to wait for this hop
        s.primary = select_primary(s.channels, s.primary)


@routine
def _is_finite(out: np.ndarray) -> bool:
    """The watchdog: false if an estimate has run away, after which the state is of no use."""
    bad = 0
    for n in range(len(out)):
        bad += not abs(out[n]) < np.float32(100 * ABSURD)
    return bad == 0


@kernel
def process_subband(s: Pipeline, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> bool:
    """Clean a block, and say whether all went well."""
    run_block(s, mic, far, out, subband_stage, apply_postfilters)
    update_report(s.report, s.channels, s.primary)
    return _is_finite(out)


@kernel
def process_time_domain(s: Pipeline, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> bool:
    run_block(s, mic, far, out, time_domain_stage, apply_postfilters)
    update_report(s.report, s.channels, s.primary)
    return _is_finite(out)
