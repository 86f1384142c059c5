"""One run: what lasts while its stream groups come and go, and their closing however it ends."""

import functools
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from aec.canceller import EchoCanceller
from aec.canceller.settings import checked_config
from aec.config import MAX_MIC_CHANNELS, MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Config
from aec.dsp.resampler import Resampler
from aec.live.backends.pulse.streams import BLOCK_S
from aec.live.backends.stream import SOUND_SERVER, STEREO, Device, Lost
from aec.live.reporting.meter import LevelMeter
from aec.live.reporting.notices import Notices
from aec.live.reporting.recordings import Recordings
from aec.live.reporting.status import Status, diagnose
from aec.live.transport.stream_group import Observer, StreamGroup
from aec.live.transport.synchroniser import StreamSynchroniser

ECHO_PATHS = 4  # that are remembered, each of one microphone and one speaker
FLUSH_S = 0.5  # of silence, which leaves nothing of one call in the canceller to be heard in the next


class Session(ABC):
    """A route's base. Either `run` it, or `start`, `poll` and `close` it."""

    batch_s = 0.0  # see `StreamGroup`

    def __init__(self, config: Config | None, mic: Device, far_channels: int) -> None:
        """`mic` gives the rate for the whole run."""
        if not MIN_SAMPLE_RATE <= mic.sample_rate <= MAX_SAMPLE_RATE:
            raise ValueError(
                f"{mic} runs at {mic.sample_rate} Hz. Set it to a rate from {MIN_SAMPLE_RATE} to "
                f"{MAX_SAMPLE_RATE} Hz in the system's sound settings."
            )
        self.rate = mic.sample_rate
        # Made now, so that the first streams need not wait for the canceller, nor for the resampler's filters.
        mics = _channels_of(mic, config)
        self.canceller = EchoCanceller(self.rate, config, far_channels=far_channels, mic_channels=mics)
        Resampler(self.rate, self.rate, 1)
        self._unused = {(far_channels, mics): self.canceller}
        self._canceller_for, self._swapping = functools.lru_cache(ECHO_PATHS)(self._new_canceller), threading.Lock()
        self.notices, self._meter = Notices(), LevelMeter(self.rate, lambda: self.canceller.stats.gain_db)
        self.recordings = Recordings(self.rate, far_channels, mics, self.canceller.latency_samples)
        self.observers: list[Observer] = [self._meter, self.recordings]
        self._group: StreamGroup | None = None
        self._past_usage = np.zeros(3)

    def run(self, stop: Callable[[], bool] = lambda: False, watch: Callable[[Status], None] = lambda _: None) -> Status:
        """Go on until the route is finished or `stop` is true, and return the last status.

        Raises:
            OSError: A device was lost that is not waited for, a thread failed, or a file could not be completed.
        """
        try:
            self.start()
            while not stop() and self.poll():
                self.recordings.check()
                watch(self.status())
            status = self.status()
        finally:
            self.close()
        self.recordings.check(dump_too=True)
        return status

    def start(self) -> None:
        self._open()  # first, so that no file is made for a device that does not open
        self.recordings.start()

    @abstractmethod
    def poll(self) -> bool:
        """Wait a moment, check the streams and mend what can be. False when the route is finished."""

    def close(self) -> None:
        with self.recordings:
            self._disconnect()

    def configure(self, config: Config | None) -> None:
        """Any thread may call it. The cancellers of other devices take the settings over when their turn comes."""
        with self._swapping:
            self.canceller.configure(config)

    def status(self) -> Status:
        stats, meter, group, dump = self.canceller.stats, self._meter, self._group, self.recordings.dump
        findings = []
        if group and group.has_audio:
            findings = diagnose(meter, stats, group.inbox.overran_at) + group.findings()
        seconds, processor_s, dropouts = (self._past_usage + (group.usage if group else 0)).tolist()
        return Status(
            seconds=meter.seconds,
            far_db=meter.far_db,
            mic_db=meter.mic_db,
            clean_db=meter.clean_db,
            echo_found=stats.echo_found,
            echo_removed_db=meter.removed_db,
            delay_ms=stats.delay_ms,
            drift_ppm=stats.drift_ppm + (group.synchroniser.drift_ppm if group else 0),
            load=processor_s / seconds if seconds else 0.0,
            dropouts=round(dropouts),
            findings=findings + ([dump.failure] if dump and dump.failure else []),
            listening=group is not None and group.has_audio,
            converged=stats.converged,
            echo_lost=stats.echo_lost,
            talker_probability=stats.talker_probability,
        )

    @abstractmethod
    def _open(self) -> None: ...

    def _connect(self, mic: Device | None, far: Device | None, channels: int, *, served: bool = False) -> StreamGroup:
        """A group in place of the last, for the route to add streams to and start.

        The streams of a `served` group are the sound server's, and share a loop and the session's rate.
        """
        self._disconnect()
        self._meter.reset()
        mics = _channels_of(mic, self.canceller.config)
        canceller = self._canceller_for((mic and mic.name, far and far.name), channels, mics)
        with self._swapping:
            canceller.configure(self.canceller.config)
            self.canceller = canceller
        far_rate = (self.rate if served else far.sample_rate) if far else None
        block = round(BLOCK_S * self.rate) if served and mic else 1
        synchroniser = StreamSynchroniser(self.rate, far_rate, channels, block, mics)
        self._group = StreamGroup(self.canceller, synchroniser, self.observers, served=served, batch_s=self.batch_s)
        return self._group

    def _new_canceller(self, _devices: object, fars: int, mics: int) -> EchoCanceller:
        unused = self._unused.pop((fars, mics), None)
        return unused or EchoCanceller(self.rate, self.canceller.config, far_channels=fars, mic_channels=mics)

    def _listen(self, mic: Device | None, far: Device | None) -> StreamGroup:
        """`_connect` to a microphone, and to a speaker or a loopback device that other programs play to."""
        served = all(device.host == SOUND_SERVER for device in (mic, far) if device) and bool(mic or far)
        group = self._connect(mic, far, min(far.channels, STEREO) if far else 1, served=served)
        if far:
            group.add_far(far)
        group.add_mic(mic) if mic else group.add_silent_mic()
        return group

    def _disconnect(self) -> None:
        group, self._group = self._group, None
        if group:
            group.close()
            self._past_usage += group.usage
            widths = group.synchroniser.far_channels, group.synchroniser.mic_channels
            far, mic = (np.zeros((round(FLUSH_S * self.rate), width), np.float32) for width in widths)
            self.canceller.process(far=far, mic=mic)

    def _check_streams(self) -> None:
        if self._group:
            self._group.check()
            if self._group.has_audio:
                self.notices.recovered()

    def _wait_out(self, loss: Lost) -> None:
        """Close the streams and say why. A recording must not have a hole in it, so it ends the run."""
        if self.recordings.recorders:
            raise loss
        self._disconnect()
        self.notices.lost(loss)


def _channels_of(mic: Device | None, config: Config | None) -> int:
    """All for a beamformer. Otherwise the audio system makes one of them."""
    return min(mic.channels, MAX_MIC_CHANNELS) if mic and checked_config(config).beamform else 1
