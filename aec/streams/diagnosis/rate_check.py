"""Telling a wrong sample rate from a headset: in both the filter finds no echo."""

from collections.abc import Iterator

import numpy as np

from aec.dsp.decimator import Decimator, decimate, is_steady
from aec.dsp.gcc_phat import FOUND, PAUSE, RATE, first_peak, whiten
from aec.streams.far_queue import FarQueue
from aec.streams.problems import ProblemLog

USUAL_RATES = 24000, 22050, 16000, 48000, 44100, 8000, 32000, 11025, 12000
PROBE_S = 1.5  # of the far end, that is looked for in the microphone
PROBE_FRAMES = round(PROBE_S * max(USUAL_RATES))
ONSET_S = 0.25  # audio that is pushed behind less than this starts to play about now
LOOK_S, MIC_HISTORY_S = 2.6, 3.0  # from its push to the look for it, and how far back that reaches
FIRST_REST_S, LONGEST_REST_S = 2, 60  # between probes


class RateCheck:
    """Looks for the start of a reply in the microphone, as it would sound at each of the usual sample rates.

    One rate is tried at each `review`, so that no block takes long.
    """

    def __init__(self, queue: FarQueue, mic: Decimator, problems: ProblemLog) -> None:
        self._queue, self._mic, self._problems = queue, mic, problems
        self._probe: list[np.ndarray] = []
        self._wanted = self._start = self._rest_until = 0  # samples of the probe, and times at `RATE`
        self._rest_s, self._attempts = FIRST_REST_S, 0
        self._steps: Iterator[None] | None = None

    def pushed(self, samples: np.ndarray) -> None:
        """Any thread may tell it of flat `samples` that have just been queued."""
        queue = self._queue
        if not self._probe:
            onset = queue.waiting - len(samples) // queue.channels < ONSET_S * queue.rate and not queue.paused
            if not onset or (now := self._mic.written) < self._rest_until or not samples[:PROBE_FRAMES].any():
                return
            self._start, self._wanted = now, PROBE_FRAMES * queue.channels
        if self._wanted > 0 and len(samples):
            self._probe.append(samples[: self._wanted])
            self._wanted -= len(samples)

    def review(self, converged: bool, channels: range) -> None:
        """`channels` are the microphone's that may carry the echo."""
        if not self._probe or self._age_s() < LOOK_S:
            return
        if not converged and not self._queue.paused:
            self._steps = self._steps or self._examine(channels[self._attempts % len(channels)])
            for _ in self._steps:
                return
            self._rest_s, self._attempts = min(2 * self._rest_s, LONGEST_REST_S), self._attempts + 1
        self._rest_until = self._mic.written + self._rest_s * RATE
        self._steps, self._wanted, self._probe = None, 0, []

    def _age_s(self) -> float:
        return (self._mic.written - self._start) / RATE

    def _examine(self, channel: int) -> Iterator[None]:
        stated, mic = self._queue.rate, self._mic.latest(round(MIC_HISTORY_S * RATE), channel)
        if not is_steady(mic):
            mic = whiten(mic, 0)
            for rate in dict.fromkeys([stated, *USUAL_RATES, 2 * stated, stated // 2]):
                if self._prominence(mic, rate) > FOUND:
                    if rate != stated:
                        self._report_rate(stated, rate)
                    return
                yield

    def _prominence(self, mic: np.ndarray, rate: int) -> float:
        channels, size = self._queue.channels, round(PROBE_S * RATE)
        probe = decimate(np.concatenate(self._probe)[: round(PROBE_S * rate) * channels], rate, channels)[:size]
        return first_peak(whiten(np.pad(probe, (0, size - len(probe))), PAUSE), mic)[1]

    def _report_rate(self, stated: int, rate: int) -> None:
        channels = ", and the number of channels" * (rate in (2 * stated, stated // 2))
        self._problems.report(
            "wrong_sample_rate",
            f"The far end is said to be at {stated} Hz, but the microphone hears it play at {rate} Hz, so its echo "
            f"stays in. Check far_sample_rate, or the rate that its frames state, and the microphone's rate{channels}.",
        )
