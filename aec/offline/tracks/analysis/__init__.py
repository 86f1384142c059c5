"""All that is learned of the tracks before any is cleaned.

`track` measures each once. `search` finds the `moments` that two share, `order` says which heard each sound first,
`links` who is therefore heard where, and `ownership` which parts of a track are its own speaker's.
"""

import itertools

from aec.media.recording import Progress
from aec.offline.alignment.paths import MAX_OFFSET_S
from aec.offline.signal import Signal
from aec.offline.threads import part
from aec.offline.tracks.analysis.links import Pair, resolve
from aec.offline.tracks.analysis.order import sources_of
from aec.offline.tracks.analysis.ownership import Ownership
from aec.offline.tracks.analysis.search import find_shared
from aec.offline.tracks.analysis.track import Track
from aec.offline.tracks.jobs import Job, run_all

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
