"""Cleaning a stream of bytes in which the microphone and the far end alternate."""

import io
import re

import numpy as np

from aec.canceller import EchoCanceller
from aec.config import Config
from aec.media.structure.parts import find_parts
from aec.offline.runner import Runner
from aec.offline.verdict.judgement import LONG_LOST_S, loss_notices
from aec.support.notice import Notice

SAMPLE = np.dtype("<i2")
AUDIBLE = 300  # a peak 40 dB under full scale
HEAD_BYTES = 8192  # enough to tell a file by, even one that is only a run of frames
_TRANSPORT_STREAM = re.compile(rb"\x47\x40.\x10.{184}(\x47.{187}){3}", re.DOTALL)


class PcmStream:
    """The bytes may be cut anywhere. All results together are aligned with the microphone, and as long."""

    def __init__(self, rate: int, config: Config, far_channels: int, mic_channels: int = 1) -> None:
        self._runner = Runner(rate, config, max(1, far_channels), mic_channels, EchoCanceller)
        self._rate, self._mics, self._width = rate, mic_channels, mic_channels + far_channels
        self._head = self._partial = b""
        self._echo_found = False
        self._played, self._lost, self._first_lost, self._position = 0, 0, 0, 0  # in frames

    def feed(self, data: bytes) -> bytes:
        if len(self._head) < HEAD_BYTES:
            self._head += data[:HEAD_BYTES]
            _refuse_containers(self._head)
        data = self._partial + data
        whole = len(data) - len(data) % (self._width * SAMPLE.itemsize)
        self._partial = data[whole:]
        return self._clean(np.frombuffer(data[:whole], SAMPLE).reshape(-1, self._width))

    def finish(self) -> bytes:
        """What the canceller still holds."""
        return self._runner.finish(SAMPLE).astype(SAMPLE).tobytes()

    def notices(self) -> list[Notice]:
        notices = []
        if self._partial:
            text = f"The input ended {len(self._partial)} byte(s) into a frame. Check its channels and its format."
            notices.append(Notice("cut_short", text))
        if self._played > LONG_LOST_S * self._rate and not self._echo_found:
            text = "Found no echo. Unless a headset was used, check that each frame has the microphone first."
            notices.append(Notice("no_echo", text))
        return notices + loss_notices(self._lost / self._rate, self._first_lost / self._rate)

    def _clean(self, frames: np.ndarray) -> bytes:
        if not len(frames):
            return b""
        mic, far = frames[:, : self._mics], frames[:, self._mics :]
        out = self._runner.feed(mic, far if far.size else np.zeros(len(mic), SAMPLE))
        if far.size and int(far.max()) - int(far.min()) > 2 * AUDIBLE:
            stats = self._runner.canceller.stats
            self._echo_found |= stats.echo_found
            self._first_lost = self._first_lost if self._lost else self._position
            self._played += len(far)
            self._lost += len(far) * stats.echo_lost
        self._position += len(frames)
        return out.astype(SAMPLE).tobytes()


def _refuse_containers(head: bytes) -> None:
    if head and (find_parts(io.BytesIO(head))[0].format or head.startswith(b"ID3") or _TRANSPORT_STREAM.match(head)):
        raise ValueError(
            "Standard input is a file such as WAV, FLAC or MP3, and not raw samples. "
            "Decode it with `ffmpeg -i FILE -f s16le -`, or use `aec process`."
        )
