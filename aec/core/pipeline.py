"""The block loop, from samples to samples: framing, the linear stage, the post-filters and overlap-add."""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from aec.core.constants import ABSURD
from aec.core.linear import subband_stage, time_domain_stage
from aec.core.linear.stage import LinearStage
from aec.core.multichannel import select_primary
from aec.core.postfilter.chain import apply_postfilters
from aec.core.report import SIZE, clear_report, update_report
from aec.core.stft.framer import append
from aec.core.stft.microphone import append_mic, keep_muted
from aec.core.stft.reference import push
from aec.core.stft.transform import Stft, synthesise
from aec.kernels.jit import inline, kernel, routine
from aec.kernels.state import State, States


class Output(State):
    """One channel of the result. Its `samples` for the present hop are synthesised, unless a filter gives them."""

    def __init__(self, stft: Stft, direct: np.ndarray | None) -> None:
        self.overlap = stft.frame_buffer()
        self.samples = self.overlap[1:] if direct is None else direct
        self.seal()


class Pipeline(State):
    """A linear stage for each microphone, the reference that they share, and the `postfilters` behind them.

    The result has so many `channels`. If it is `direct`, it is that of the time-domain filters, without latency. The
    kernels fill the `report`.
    """

    def __init__(
        self,
        stages: Sequence[LinearStage],
        postfilters: Any,
        channels: int = 1,
        direct: bool = False,
        report: np.ndarray | None = None,
    ) -> None:
        self.stages, self.far, self.postfilters = States(stages), stages[0].alignment.far, postfilters
        stft = self.far.stft
        self.frames, self.spectra = States(stage.frame for stage in stages), stft.spectra(channels)
        self.sources = np.arange(channels, dtype=np.int64)  # the microphone that each channel comes from
        self.outputs = States(Output(stft, stage.output if direct else None) for stage in stages[:channels])
        self.latency = 0 if direct else stft.size - 1  # in samples
        self.filled = 0  # samples of the present hop
        self.primary, self.report = 0, np.empty(SIZE) if report is None else report
        clear_report(self.report)
        self.seal()

    def echo_path(self) -> np.ndarray:
        """To the primary channel."""
        return self.stages[self.primary].echo_path()

    def detect_talker(self) -> None:
        """Where the suppressor is off, run the part of its network that finds the talker. The sound stays the same."""
        self.postfilters.detecting = True


@routine
def _deinterleave(s: Pipeline, mic: np.ndarray, far: np.ndarray, start: int) -> int:
    """Copy samples into the frames, from `start` to the end of the hop or the block. Returns how many."""
    mics, fars = len(s.stages), len(s.far.channels)
    count = min(len(mic) // mics - start, s.far.stft.hop - s.filled)
    for index, framer in enumerate(s.far.channels):
        append(framer, far[start * fars + index :], fars, s.filled, count)
    for index, linear in enumerate(s.stages):
        append_mic(linear.mic, mic[start * mics + index :], mics, s.filled, count)
    return count


@inline
def _interleave(s: Pipeline, index: int, samples: np.ndarray, out: np.ndarray, start: int) -> None:
    """Copy one channel's `samples` into `out`, from `start` on."""
    channels = len(s.outputs)
    for n in range(len(samples)):
        out[(start + n) * channels + index] = samples[n]


@inline
def run_block(
    s: Pipeline, mic: np.ndarray, far: np.ndarray, out: np.ndarray, stage: ModuleType, postfilter: Callable[..., None]
) -> None:
    """Take an interleaved block of any length through the linear `stage` and the `postfilter`."""
    start, stft = 0, s.far.stft
    while start * len(s.stages) < len(mic):
        count = _deinterleave(s, mic, far, start)
        for linear in s.stages:
            stage.filter_samples(linear, s.filled, count)
        for index, output in enumerate(s.outputs):
            _interleave(s, index, output.samples[s.filled :][:count], out, start)
        start, s.filled = start + count, s.filled + count
        if s.filled < stft.hop:
            continue
        s.filled = 0
        push(s.far)
        for linear in s.stages:
            stage.filter_hop(linear)
        s.primary = select_primary(s.stages, s.primary)
        for index, source in enumerate(s.sources):
            for tile in range(stft.tiles):
                s.spectra[index, tile] = s.frames[source].error[tile]
        postfilter(s.postfilters, s.frames, s.sources, s.spectra)
        for index, output in enumerate(s.outputs):
            if s.latency:
                synthesise(stft, s.spectra[index], output.overlap)
                keep_muted(s.frames[s.sources[index]].sounded, output.overlap[: stft.hop])
                _interleave(s, index, output.overlap[:1], out, start - 1)  # it had to wait for this hop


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
    update_report(s.report, s.stages, s.primary, s.postfilters)
    return _is_finite(out)


@kernel
def process_time_domain(s: Pipeline, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> bool:
    run_block(s, mic, far, out, time_domain_stage, apply_postfilters)
    update_report(s.report, s.stages, s.primary, s.postfilters)
    return _is_finite(out)
