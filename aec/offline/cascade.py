"""Carrying out a plan: each pass cleans what the one before it leaves, and all run at once."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from aec.config import MAX_FAR_CHANNELS, Config
from aec.media.recording import Recording
from aec.offline.alignment.plan import Pass
from aec.offline.cleaner import Chunk, Cleaner
from aec.offline.derived import derive
from aec.offline.threads import prefetched


class Cascade:
    """Its figures are those of the last pass."""

    def __init__(self, passes: list[Pass], mic: Recording, config: Config) -> None:
        self._channels, self._several = mic.channels, len(passes) > 1
        echo_only = dataclasses.replace(
            config, suppress=config.suppress or config.denoise, denoise=False, gain_control=False
        )
        for earlier in passes[:-1]:
            mic = self._after(earlier, mic, echo_only)
        self._last = Cleaner(passes[-1], mic, self._channels, config)
        self.echo_path = self._last.echo_path

    def chunks(self) -> Iterator[Chunk]:
        """They are made on another thread, while the caller deals with those before."""
        for chunk in prefetched(self._last.chunks()):
            if self._several:
                _, mic, fars = np.split(chunk.mic, [self._channels, 2 * self._channels], axis=1)
                yield chunk._replace(far=np.hstack([fars, chunk.far]), mic=mic)
            else:
                yield chunk

    def _after(self, plan: Pass, source: Recording, config: Config) -> Recording:
        """A pass's output, and beside it the microphone and the far ends so far, for the verdict."""
        along = slice(0 if source.channels == self._channels else self._channels, None)

        def blocks() -> Iterator[np.ndarray]:
            for chunk in Cleaner(plan, source, self._channels, config).chunks():
                yield np.hstack([chunk.out, chunk.mic[:, along], chunk.far])

        assert plan.far
        width = self._channels + len(source.picked[along]) + plan.far.compact_mix(MAX_FAR_CHANNELS).shape[1]
        return derive(source, blocks, picked=tuple(range(width)))
