"""The public face of a stream: it checks what a program passes, and converts it."""

import itertools
import threading
from typing import Any, cast, overload

import numpy as np
from numpy import empty, ndarray  # which `process` would otherwise look up slowly
from numpy.typing import ArrayLike

from aec.canceller.settings import NO_ASSIGNMENT, checked_change, checked_config
from aec.canceller.stats import Stats
from aec.canceller.stream import Stream
from aec.config import MAX_FAR_CHANNELS, MAX_MIC_CHANNELS, MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Config
from aec.streams import g711
from aec.streams.problems import ProblemLog
from aec.streams.samples import FLOAT32, Pcm, as_samples, checked_float32, converters, from_float32, is_pcm
from aec.support.checks import check_choice, check_range

MAX_SKIP_S = 3600
_TWO_THREADS = (
    "Another thread is already in this canceller's process() or skip_mic(). "
    "Feed a canceller from one thread at a time, and make one for each call."
)


class EchoCanceller:
    """Removes the echo of `far` from `mic`, block by block.

    Each of the `mic_channels` has its own delay, filter and suppressor. One thread at a time may call `process`
    and `skip_mic`; any may call the rest.
    """

    _aligned = False

    def __init__(
        self,
        sample_rate: int,
        config: Config | None = None,
        *,
        far_channels: int = 1,
        far_sample_rate: int | None = None,
        mic_channels: int = 1,
        encoding: str = "pcm16",
    ) -> None:
        """`encoding` is what bytes hold, both ways: little-endian "pcm16", or a telephone's "mulaw" or "alaw"."""
        check_choice("encoding", encoding, ["pcm16", *g711.SUBTYPES])
        self._codec = None if encoding == "pcm16" else g711.codec(encoding)
        self._rate = check_range("sample_rate", sample_rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE, whole=True)
        far_rate = sample_rate if far_sample_rate is None else far_sample_rate
        self._far_rate = check_range("far_sample_rate", far_rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE, whole=True)
        self._fars = check_range("far_channels", far_channels, 1, MAX_FAR_CHANNELS, whole=True)
        self._mics = check_range("mic_channels", mic_channels, 1, MAX_MIC_CHANNELS, whole=True)
        self._config, self._problems, self._busy = checked_config(config), ProblemLog(), False
        shapes = ([(count,), (count,) * (count > 1)] for count in (self._mics, self._fars))
        # The shapes of a frame of each, in which the core can take them as they are.
        self._frames = set(itertools.product(*shapes)) if self._far_rate == self._rate else set()
        self._mono_strides = (FLOAT32.itemsize,) if ((), ()) in self._frames else None
        self._in_range = converters().in_range
        self._stream, self._lock = self._new_stream(), threading.Lock()  # between `configure` and `reset`
        self._combines = self.output_channels < self._mics

    def _new_stream(self) -> Stream:
        return Stream(self._rate, self._config, self._far_rate, self._fars, self._mics, self._problems, self._aligned)

    @property
    def config(self) -> Config:
        """The present settings."""
        return self._config

    @config.setter
    def config(self, _: Config) -> None:
        raise AttributeError(NO_ASSIGNMENT)

    def configure(self, config: Config | None) -> None:
        """Change `suppress`, `denoise`, `gain_control` or the depths, without a click. The room stays learned.

        Raises:
            ValueError: Another setting differs from the present `config`. Nothing is changed then.
        """
        with self._lock:
            self._config = checked_change(self._config, config)
            self._stream.engine.configure(self._config)

    @property
    def output_channels(self) -> int:
        """Of the result: as many as the microphone's, unless they are combined into one."""
        return self._stream.engine.channels

    @property
    def latency_samples(self) -> int:
        """The delay from `mic` to the result."""
        return self._stream.engine.latency

    @property
    def stats(self) -> Stats:
        """A snapshot, cheap enough to take at every block."""
        return self._stream.stats()

    def echo_path(self) -> np.ndarray:
        """The learned impulse response from `far` to `mic` at `mic`'s rate, as `(samples, far_channels)`.

        Of several microphone channels, it leads to the one that `stats` describes.
        """
        stream = self._stream
        return np.pad(stream.engine.echo_path(), ((round(stream.queue.lag_s * self._rate), 0), (0, 0)))

    def reset(self) -> None:
        """Forget the room, any far audio that is queued, a pause, and the problems."""
        with self._lock:
            self._stream = self._new_stream()
        self._problems.clear(*self._problems.codes)

    def push_far(self, samples: ArrayLike | Pcm) -> None:
        """Queue far audio at `far_sample_rate`, as it is handed to the player.

        `process(mic=...)` consumes it at the microphone's pace. Past 300 s of it, this raises ValueError.
        """
        samples = self._codec.decode("far", samples, self._fars) if self._codec else samples
        stream, far = self._stream, as_samples("far", samples, self._fars)
        stream.push(checked_float32("far", far))
        if is_pcm(samples):
            stream.note_pcm("far", far)

    def flush_far(self) -> None:
        """Drop the queued far audio, because it will not be played."""
        self._stream.queue.flush()

    def pause_far(self) -> None:
        """The player has paused. Until `resume_far`, the far end is silence, and the queue keeps its place."""
        self._stream.queue.paused = True

    def resume_far(self) -> None:
        """The player goes on from where it paused."""
        self._stream.resume()

    def skip_mic(self, samples: int) -> None:
        """That many samples of each microphone channel were lost, while the player went on."""
        samples = check_range("samples", samples, 0, MAX_SKIP_S * self._rate, whole=True)
        if self._busy:
            raise RuntimeError(_TWO_THREADS)
        try:
            self._busy = True
            self._stream.skip(samples)
        finally:
            self._busy = False

    @overload
    def process(self, *, mic: Pcm, far: ArrayLike | Pcm | None = None) -> bytes: ...  # type: ignore[overload-overlap]

    @overload
    def process(self, *, mic: ArrayLike, far: ArrayLike | Pcm | None = None) -> np.ndarray: ...

    def process(self, *, mic: ArrayLike | Pcm, far: ArrayLike | Pcm | None = None) -> np.ndarray | bytes:
        """Return `mic` without the echo of `far`, `latency_samples` late and in `mic`'s type.

        `far` lasts as long as `mic`. Without it, the far end comes from `push_far`. Bytes are interleaved
        samples in the canceller's `encoding`.
        """
        if self._busy:  # threads take turns only at calls and loops, so this needs no lock
            raise RuntimeError(_TWO_THREADS)
        try:
            self._busy, stream = True, self._stream
            if type(mic) is ndarray is type(far) and mic.dtype is FLOAT32 is far.dtype:  # the usual cases come first
                if mic.strides == self._mono_strides == far.strides:
                    if (count := len(mic)) == len(far) and self._in_range(mic, far):
                        out = empty(count, FLOAT32)
                        if (left := stream.until_search - count) <= 0 or stream.splicer.active:
                            stream.clean(mic, far, out)
                            return out
                        stream.until_search = left  # the rest is `Stream.clean`, without the cost of calling it
                        if not stream.engine.kernel(mic, far, out):
                            stream.recover(mic, far, out)
                        if stream.search.listening:
                            stream.search.write(mic, far)
                        return out
                elif self._are_interleaved(mic, far) and self._in_range(flat := mic.ravel(), flat_far := far.ravel()):
                    stream.clean(
                        flat, flat_far, (out := empty(len(mic) if self._combines else mic.shape, FLOAT32)).ravel()
                    )
                    return out
            elif self._codec:
                return self._process_coded(stream, self._codec, mic, far)
            elif far is None and type(mic) is bytes and not len(mic) % (2 * self._mics):
                return stream.clean_pcm(mic)
            return self._process_any(stream, mic, far)
        finally:
            self._busy = False

    def _are_interleaved(self, mic: np.ndarray, far: np.ndarray) -> bool:
        """They have the right shapes, at one rate."""
        return (mic.shape[1:], far.shape[1:]) in self._frames and mic.ndim > 0 < far.ndim and len(mic) == len(far)

    def _process_coded(self, stream: Stream, codec: g711.G711, mic: Any, far: Any) -> Any:
        heard, far = codec.decode("mic", mic, self._mics), codec.decode("far", far, self._fars)
        if heard is mic:
            return self._process_any(stream, mic, far)
        return codec.encode(
            stream.clean_pcm(heard) if far is None else cast(bytes, self._process_any(stream, heard, far))
        )

    def _process_any(self, stream: Stream, mic: ArrayLike | Pcm, far: ArrayLike | Pcm | None) -> np.ndarray | bytes:
        heard = as_samples("mic", mic, self._mics)
        flat = checked_float32("mic", heard)
        out = np.empty(len(heard) * stream.engine.channels, FLOAT32)
        if far is None:
            stream.clean_queued(flat, out)
        else:
            stream.clean(flat, self._far_block(stream, far, len(heard)), out)
        clean = from_float32(out, heard[:, 0] if self._combines else heard)
        if not is_pcm(mic):
            return clean
        stream.note_pcm("mic", heard)
        return clean.tobytes()

    def _far_block(self, stream: Stream, samples: ArrayLike | Pcm, count: int) -> np.ndarray:
        """Flat float32 samples to go with `count` of the microphone's."""
        far, due = as_samples("far", samples, self._fars), count * self._far_rate / self._rate
        if abs(len(far) - due) >= 1:
            raise ValueError(
                f"far must last as long as mic: at {self._far_rate} Hz that is {due:g} samples, not {len(far)}"
            )
        flat = checked_float32("far", far)
        if is_pcm(samples):
            stream.note_pcm("far", far)
        if self._far_rate != self._rate:
            stream.queue.push(flat)
            stream.queue.take(flat := np.empty(count * self._fars, FLOAT32), even_if_paused=True)
        return flat

    def __reduce__(self) -> Any:
        raise TypeError("A running canceller cannot be copied or pickled. Make a new one from its Config.")


class AlignedCanceller(EchoCanceller):
    """For callers that have aligned the far end themselves. It seeks no echo beyond `reach_ms`, and names none."""

    _aligned = True
