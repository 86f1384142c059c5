"""Adding the cleaned tracks, each at its place on one time line."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from aec.media.encoder import check_format, writer
from aec.media.folders import VIDEO_SUFFIXES
from aec.media.outputs import Output
from aec.media.recording import Progress, Recording
from aec.offline.signal import Signal
from aec.offline.tracks.placement import STEP_S, Placement
from aec.support.notice import Warn

SLACK_S = 0.04  # by which a track may be out of step before it is moved
FADE_S = 0.02
JUMP_S = 0.3  # a move that neither drift nor jitter explains
PEAK = 0.98


def check_mix_format(path: Path) -> None:
    check_format(path)
    if path.suffix.lower() in VIDEO_SUFFIXES:
        raise ValueError(f"{path} names a video, and the mix has no picture. End it in .wav, .flac, .mp3 or .m4a.")


def write_mix(tracks: list[tuple[Recording, Placement]], output: Output, warn: Warn, progress: Progress) -> None:
    """At the highest rate, in stereo if any track is. Levels stay as they are, unless the sum would clip."""
    best = max((recording for recording, _ in tracks), key=lambda recording: recording.rate)
    channels = max(recording.channels for recording, _ in tracks)
    frames = round(best.rate * max(_end_s(*track) for track in tracks))

    def blocks(done: float) -> Iterator[np.ndarray]:
        streams = [_in_step(recording, placement, best.rate) for recording, placement in tracks]
        for start in range(0, frames, STEP_S * best.rate):
            progress(done + start / frames / 2)
            yield sum(map(next, streams), np.zeros((STEP_S * best.rate, channels), np.float32))[: frames - start]

    gain = np.float32(PEAK / max(PEAK, *(np.abs(block).max() for block in blocks(0))))
    like = replace(best, form=best.form._replace(channels=channels), picked=tuple(range(channels)))
    like = replace(like, frames=frames, full_scale=1, timestamp_offsets=[(0, 0)])
    with writer(output, like, warn, metadata=False) as write:
        for block in blocks(0.5):
            write(gain * block)


def _end_s(recording: Recording, placement: Placement) -> float:
    line = STEP_S * np.arange(len(placement.offsets_s))
    return float(np.interp(recording.seconds, np.maximum.accumulate(line + placement.offsets_s), line))


def _in_step(recording: Recording, placement: Placement, rate: int) -> Iterator[np.ndarray]:
    """Endless blocks of `STEP_S`. To follow a drifting clock, the track is spliced where it is quietest."""
    read_track, size = Signal.of(recording).at(rate).reader(STEP_S + 1), STEP_S * rate
    offsets = np.rint(placement.offsets_s * rate).astype(int).tolist()
    offset, played = offsets[0], 0

    def read(start: int) -> np.ndarray:
        block = read_track(start, size) * np.float32(recording.full_scale)
        if played - start > JUMP_S * rate:
            block[: played - start] = 0  # the recorder missed this time, so wait rather than repeat
        return block

    for step in itertools.count():
        block, due = read(step * size + offset), offsets[min(step + 1, len(offsets) - 1)]
        if abs(due - offset) > SLACK_S * rate:
            block, offset = _spliced(block, read(step * size + due), round(FADE_S * rate)), due
        played = max(played, (step + 1) * size + offset)
        yield block


def _spliced(before: np.ndarray, after: np.ndarray, fade: int) -> np.ndarray:
    energy = np.square(before).sum(axis=1) + np.square(after).sum(axis=1)
    pieces = energy[: len(energy) // fade * fade].reshape(-1, fade).sum(axis=1)
    at = fade * (int(np.convolve(pieces, np.ones(5), "valid").argmin()) + 2)
    share = np.clip((np.arange(len(before), dtype=np.float32) - at) / fade, 0, 1)[:, None]
    return before + share * (after - before)
