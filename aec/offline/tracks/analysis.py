"""All that is learned of the tracks before any is cleaned."""

import itertools

from aec.media.recording import Progress
from aec.offline.alignment.paths import MAX_OFFSET_S
from aec.offline.signal import Signal
from aec.offline.threads import part
from aec.offline.tracks.jobs import Job, run_all
from aec.offline.tracks.links import Pair, resolve
from aec.offline.tracks.order import sources_of
from aec.offline.tracks.ownership import Ownership
from aec.offline.tracks.search import find_shared
from aec.offline.tracks.track import Track

_MEASURED, _COMPARED = 0.5, 0.85  # roughly how much of the time has passed when each step ends


def analyse(signals: list[Signal], progress: Progress) -> Ownership:
    tracks = [Track(signal) for signal in signals]
    run_all([track.measure() for track in tracks], part(progress, 0, _MEASURED))
    pairs: list[Pair] = []

    def comparing(first: int, second: int) -> Job:
        moments = find_shared(tracks[first], tracks[second], MAX_OFFSET_S / len(jobs))
        pairs.append(Pair(first, second, *sources_of(tracks[first], tracks[second], moments)))
        yield 1.0

    jobs = [comparing(*each) for each in itertools.combinations(range(len(tracks)), 2)]
    run_all(jobs, part(progress, _MEASURED, _COMPARED))
    pairs.sort(key=lambda pair: (pair.first, pair.second))
    ownership = Ownership(tracks, *resolve(tracks, pairs))
    run_all([ownership.measure()], part(progress, _COMPARED, 1))
    return ownership
