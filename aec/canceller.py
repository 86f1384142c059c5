"""The streaming echo canceller, and the same on whole arrays."""

import dataclasses
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from aec.config import MAX_FAR_CHANNELS, MAX_MIC_CHANNELS, MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Config
from aec.engine import Engine
from aec.streams.catch_up import CatchUp
from aec.streams.far_queue import FarQueue
from aec.streams.samples import Pcm, as_samples, from_float32, is_pcm, to_float32
from aec.support.checks import check_range

_FLOAT32 = np.dtype(np.float32)


@dataclass(frozen=True)
class Arrival:
    """One burst of the echo, as from one loudspeaker.

    Attributes:
        delay_ms: From a far sample to this burst, to within about 4 ms.
        level_db: Its level beside the strongest burst's, so 0 or less.
    """

    delay_ms: float
    level_db: float


@dataclass(frozen=True)
class Stats:
    """What the canceller knows at one moment.

    Of several microphone channels, it describes one that hears the echo strongly. But if any has lost the echo,
    `echo_lost` is true and `converged` is not, and `talker_probability` is the highest of all.

    Attributes:
        echo_found: The microphone has been heard to carry the far end.
        converged: The filter has learned the echo path, and still removes the echo. A talker leaves it true.
        erle_db: How much weaker the filter makes the microphone, over the last second or two of far-end
            sound. The suppressor's share is not counted, and a near-end talker lowers it.
        delay_ms: From a far sample to its strongest direct echo; 0 until `echo_found`.
        drift_ppm: How far the two clocks differ, positive when the delay grows. The time-domain
            algorithms do not measure it, and say 0.
        arrivals: The bursts of echo that the filter models, the earliest first; none until `echo_found`.
        echo_lost: The filter was `converged`, and has stopped removing the echo.
        far_is_late: The far end comes just after the same sound in the microphone. Either it is passed too
            late, or it carries the user's own voice.
        skipped_s: How much queued far audio was dropped in all, because the microphone had missed its echo.
        talker_probability: From 0 to 1, that someone at the near end is speaking now. Echo does not raise it.
    """

    echo_found: bool
    converged: bool
    erle_db: float
    delay_ms: float
    drift_ppm: float
    arrivals: tuple[Arrival, ...] = ()
    echo_lost: bool = False
    far_is_late: bool = False
    skipped_s: float = 0.0
    talker_probability: float = 0.0
    talking: bool = False
    queued_s: float = 0.0
    problems: tuple[str, ...] = ()


class EchoCanceller:
    """Removes the echo of `far` from `mic`, block by block.

    Each of the `mic_channels` has its own delay, filter and suppressor. One thread at a time may call `process`
    and `reset`; any may call the rest.
    """

    def __init__(
        self,
        sample_rate: int,
        config: Config | None = None,
        *,
        far_channels: int = 1,
        far_sample_rate: int | None = None,
        mic_channels: int = 1,
    ) -> None:
        far_rate = sample_rate if far_sample_rate is None else far_sample_rate
        check_range("sample_rate", sample_rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE, whole=True)
        check_range("far_sample_rate", far_rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE, whole=True)
        check_range("far_channels", far_channels, 1, MAX_FAR_CHANNELS, whole=True)
        check_range("mic_channels", mic_channels, 1, MAX_MIC_CHANNELS, whole=True)
        if not isinstance(config, Config | None):
            raise TypeError(f"config must be an aec.Config or None, not {config!r}")
        self._rate, self._far_rate = int(sample_rate), int(far_rate)
        self._channels, self._mics = int(far_channels), int(mic_channels)
        self._queue = FarQueue(self._far_rate, self._rate, self._channels)
        self._config = config or Config()
        if self._config.delay_ms is not None:
            delay_ms = max(0, self._config.delay_ms - 1000 * self._queue.lag_s)
            self._config = dataclasses.replace(self._config, delay_ms=delay_ms)
        known_ms, latest_ms = self._config.delay_ms, self._config.max_delay_ms
        earliest_ms, latest_ms = (0, latest_ms) if known_ms is None else (known_ms, known_ms)
        self._catch_up = CatchUp(self._queue, self._rate, earliest_ms / 1000, latest_ms / 1000)
        strides = (4,) if mic_channels == 1 else (4 * mic_channels, 4), (4,)
        self._strides = strides if far_channels == 1 and far_rate == sample_rate else None  # that the kernel takes
        self._engine = Engine(self._rate, self._config, self._channels, self._mics)

    @property
    def latency_samples(self) -> int:
        """The delay from `mic` to the result."""
        return self._engine.latency

    @property
    def stats(self) -> Stats:
        status = self._engine.status()
        return Stats(
            echo_found=status.echo_found,
            converged=status.converged,
            erle_db=status.erle_db,
            delay_ms=self._delay_ms(status.delay) if status.echo_found else 0.0,
            drift_ppm=status.drift_ppm,
            arrivals=tuple(Arrival(self._delay_ms(delay), level_db) for delay, level_db in status.arrivals),
            echo_lost=status.echo_lost,
            far_is_late=status.far_is_late,
            skipped_s=self._catch_up.skipped_s,
            talker_probability=status.talker_probability,
            queued_s=self._queue.waiting_s,
        )

    def _delay_ms(self, samples: int) -> float:
        return 1000 * (samples / self._rate + self._queue.lag_s)

    def echo_path(self) -> np.ndarray:
        """The learned impulse response from `far` to `mic` at `mic`'s rate, as `(samples, far_channels)`.

        Of several microphone channels, it leads to the one that `stats` describes.
        """
        return np.pad(self._engine.echo_path(), ((round(self._queue.lag_s * self._rate), 0), (0, 0)))

    def reset(self) -> None:
        """Forget the room, any far audio that is queued, and a pause."""
        self._engine.reset()
        self._queue.reset()
        self._catch_up.reset()

    def push_far(self, samples: ArrayLike | Pcm) -> None:
        """Queue far audio at `far_sample_rate`, as it is handed to the player.

        `process(mic=...)` consumes it at the microphone's pace. Past 300 s of it, this raises ValueError.
        """
        self._queue.push(to_float32(as_samples("far", samples, self._channels)).reshape(-1, self._channels))

    def flush_far(self) -> None:
        """Drop the queued far audio, because it will not be played."""
        self._queue.flush()

    def pause_far(self) -> None:
        """The player has paused. Until `resume_far`, the far end is silence, and the queue keeps its place."""
        self._queue.paused = True

    def resume_far(self) -> None:
        """The player goes on from where it paused."""
        self._queue.paused = False

    @overload
    def process(self, *, mic: Pcm, far: ArrayLike | Pcm | None = None) -> bytes: ...  # type: ignore[overload-overlap]

    @overload
    def process(self, *, mic: ArrayLike, far: ArrayLike | Pcm | None = None) -> np.ndarray: ...

    def process(self, *, mic: ArrayLike | Pcm, far: ArrayLike | Pcm | None = None) -> np.ndarray | bytes:
        """Return `mic` without the echo of `far`, `latency_samples` late and in `mic`'s type.

        `far` lasts as long as `mic`. Without it, the far end comes from `push_far`. Bytes are interleaved
        little-endian 16-bit PCM.
        """
        if (  # the usual case needs no copies
            type(mic) is np.ndarray is type(far)
            and mic.dtype is _FLOAT32 is far.dtype
            and (mic.strides, far.strides) == self._strides
            and mic.size == len(far) * self._mics
            and len(mic) == len(far)
        ):
            return self._clean(mic, far) if mic.ndim == 1 else self._clean(mic.ravel(), far).reshape(mic.shape)
        heard = as_samples("mic", mic, self._mics)
        flat = to_float32(heard)
        cleaned = self._clean_queued(flat) if far is None else self._clean(flat, self._far_block(far, len(heard)))
        out = from_float32(cleaned, heard)
        return out.tobytes() if is_pcm(mic) else out

    def _far_block(self, far: ArrayLike | Pcm, count: int) -> np.ndarray:
        """Flat float32 samples to go with `count` of the microphone's."""
        far, due = as_samples("far", far, self._channels), count * self._far_rate / self._rate
        if abs(len(far) - due) >= 1:
            raise ValueError(
                f"far must last as long as mic: at {self._far_rate} Hz that is {due:g} samples, not {len(far)}"
            )
        if self._far_rate == self._rate:
            return to_float32(far)
        self.push_far(far)
        return self._queue.take(count, even_if_paused=True).ravel()

    def _clean_queued(self, mic: np.ndarray) -> np.ndarray:
        """Cut the block where the queue's place is reviewed, so that the result does not depend on the blocks."""
        catch_up, frames, parts = self._catch_up, mic.reshape(-1, self._mics), []
        while len(frames):
            part, frames = frames[: catch_up.room], frames[catch_up.room :]
            far = self._queue.take(len(part))
            parts.append(self._clean(part.ravel(), far.ravel()))
            catch_up.hear(part, far)
            if not catch_up.room:
                self._review_queue()
        return parts[0] if len(parts) == 1 else np.concatenate([*parts, frames.ravel()])

    def _review_queue(self) -> None:
        delay = self._engine.converged_delay()
        self._catch_up.review(None if delay is None else delay / self._rate, self._engine.echo_channel())

    def _clean(self, mic: np.ndarray, far: np.ndarray) -> np.ndarray:
        out = np.empty(len(mic), _FLOAT32)
        self._engine.process(mic, far, out)
        return out

    def __reduce__(self) -> Any:
        raise TypeError("A running canceller cannot be copied or pickled. Make a new one from its Config.")


def _channels(name: str, samples: ArrayLike, most: int) -> int:
    shape = np.shape(samples)
    if len(shape) == 2 and not 1 <= shape[1] <= most:
        raise ValueError(f"{name} must have the shape (n,) or (n, channels), with 1 to {most} channels, not {shape}.")
    return shape[1] if len(shape) == 2 else 1


def cancel(*, far: ArrayLike, mic: ArrayLike, sample_rate: int, config: Config | None = None) -> np.ndarray:
    """Return all of `mic` without the echo of `far`, aligned with `mic`. Each is `(n,)` or `(n, channels)`."""
    channels, mics = _channels("far", far, MAX_FAR_CHANNELS), _channels("mic", mic, MAX_MIC_CHANNELS)
    canceller = EchoCanceller(sample_rate, config, far_channels=channels, mic_channels=mics)
    far, mic = as_samples("far", far, channels), as_samples("mic", mic, mics)
    latency = canceller.latency_samples
    out = canceller.process(far=far, mic=mic)
    rest = canceller.process(
        far=np.zeros((latency, channels), far.dtype), mic=np.zeros((latency, *mic.shape[1:]), mic.dtype)
    )
    return np.concatenate([out, rest])[latency:]
