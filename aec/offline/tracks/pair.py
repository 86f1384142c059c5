"""Two tracks that hold each other's speaker, given as a far end and a microphone."""

from aec.media.recording import Progress
from aec.offline.signal import Signal
from aec.offline.threads import part
from aec.offline.tracks.analysis import analyse
from aec.offline.tracks.cleaning.reference import Reference
from aec.offline.tracks.jobs import run_all

_ANALYSED = 0.7  # of the time


def without_talker(far: Signal, mic: Signal, progress: Progress = lambda _: None) -> Signal | None:
    """`far` in mono without the microphone's own speaker, or None if it does not hold them."""
    ownership = analyse([far, mic], part(progress, 0, _ANALYSED))
    if not any(link.target == 0 for link in ownership.links):
        return None
    reference = Reference(far, ownership.masks[0])
    run_all([reference.make()], part(progress, _ANALYSED, 1))
    return reference.signal()
