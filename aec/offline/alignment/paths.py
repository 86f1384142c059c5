"""The lags at which two recordings share sound, all along their length, and which way each one runs."""

import itertools
import statistics
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aec.dsp.fft import rfft
from aec.dsp.gcc_phat import FOUND, RATE, SILENCE, whiten
from aec.media.recording import Progress
from aec.offline.alignment.cause import CLEAR_DB, Evidence, evidence
from aec.offline.alignment.coarse import Coarse
from aec.offline.alignment.peaks import APART, STEP, find_peaks

WINDOW = 8 * RATE
NEAR = 4 * RATE  # searched on each side of the last lag. Up to this, a lag is a loudspeaker's delay, and no offset
MAX_OFFSET_S = 300  # searched on each side when that fails
STEADY, STRIDE = 3, 8  # once the lag has held for so many windows, only one in so many is looked at
WIDE_SEARCHES = 8  # are allowed at once, as they are slow, and one more for each stride
MAX_DRIFT = 1e-3  # of the lag along one path
ORDER_DB = 4  # the evidence that it is worth when the target follows the source within `NEAR`
COPIED = 0.85  # of so many seconds, so much is explained
EXACT = 0.97  # of the best second. A loudspeaker in a booth reaches 0.9
LOUDER_DB = 6  # by which a microphone is nearer to its own speaker, at least


class Match(NamedTuple):
    """Samples of the target in which the source was found: a second, or a window if no second shows it plainly."""

    start: int
    length: int
    lag: int  # by which the target is later
    share: float = 0  # of the whitened target, that the direct sound explains
    gain_db: float = 0  # by which the target is louder

    @property
    def end(self) -> int:
        return self.start + self.length


class Path:
    """Matches whose lags follow on from each other, with the evidence of their direction from each window."""

    def __init__(self, matches: list[Match], evidence: list[Evidence]) -> None:
        self.matches, self.evidence = sorted(matches), evidence
        self.lag = statistics.median_low(match.lag for match in matches)
        self.directness = max(match.share for match in matches)  # where nothing else is heard
        self.room_db = statistics.median(each.room_db for each in evidence)
        self.order_db = ORDER_DB * (0 <= self.lag <= NEAR)
        self.forward_db = statistics.median(each.forward_db for each in evidence) + self.order_db
        self.forward = self.forward_db > CLEAR_DB  # whether the source caused the target. Other paths may overrule it

    def both_ways(self) -> bool:
        """Whether it is two microphones in one room: then the target is the earlier whenever it is the louder."""
        lags, gains_db = np.diff([(match.lag, match.gain_db) for match in self.matches], axis=0).T
        turns = np.abs(gains_db) > LOUDER_DB
        earlier = np.sign(-lags * gains_db) * (np.abs(lags) > STEP)
        return bool(earlier[turns].sum() > max(1, turns.sum() / 4))

    def in_turn_with(self, other: "Path") -> bool:
        """Whether one follows the other in both recordings. The second in which a jump falls may belong to both."""
        before, after = sorted((self.matches, other.matches), key=lambda matches: matches[0].start + matches[-1].end)
        overlap = (before[-1].start + before[-1].end - after[0].start - after[0].end) / 2
        return max(overlap, overlap - before[-1].lag + after[0].lag) <= RATE


def find_paths(
    source: Coarse, target: Coarse, progress: Progress = lambda _: None, max_offset_s: float = MAX_OFFSET_S
) -> list[Path]:
    """The strongest first."""
    sightings = list(_scan(source, target, round(max_offset_s * RATE), progress))
    sightings += _in_gaps(source, target, main_route(_joined(sightings)))
    return _joined(sightings)


def main_route(paths: list[Path]) -> list[Path]:
    """The strongest forward paths that follow each other, with a jump between each two."""
    route: list[Path] = []
    for path in paths:
        if path.forward and all(map(path.in_turn_with, route)):
            route.append(path)
    return sorted(route, key=lambda path: path.matches[0].start + path.matches[-1].end)


def is_copy(source: Coarse, target: Coarse, path: Path) -> bool:
    """Whether the two are one recording but for offset, level and coding: the direct sound explains nearly all."""
    if path.room_db > CLEAR_DB or path.directness < COPIED:
        return False
    first, end = max(0, path.lag), min(target.frames, source.frames + path.lag)
    shares = []
    for start in np.unique(np.linspace(first, max(first, end - RATE), 2 * WINDOW // RATE).astype(int)).tolist():
        if (heard := target.samples(start, RATE)).any():
            seen = _sighting(source.samples(start - path.lag, RATE), heard, start, path.lag)
            shares.append(seen.directness if seen else 0)
    return bool(np.quantile(shares or [0], 1 - COPIED) > COPIED)


def _scan(source: Coarse, target: Coarse, reach: int, progress: Progress) -> Iterator[Path]:
    """What each window shows. It looks first near the last lag, at first none, and widely if that explains nothing."""
    count = max(1, round(target.frames / WINDOW))
    number, lag, steady, allowance = 0, None, 0, float(WIDE_SEARCHES)
    while number < count:
        progress(number / count)
        skipped = STRIDE - 1 if steady >= STEADY and number + STRIDE < count else 0
        start = (number + skipped) * WINDOW
        length = WINDOW if number + 1 < count else -(-(target.frames - start) // RATE) * RATE
        found = _look(source, target, start, length, lag or 0, NEAR)
        held = next((each for each in found if lag is not None and abs(each.lag - lag) < APART), None)
        if skipped and not held:
            steady = 0
            continue
        # A new lag is checked widely too: music repeats itself, and a test call plays its user back.
        plain = any(each.order_db for each in found) and (held or count == 1)
        allowance = min(WIDE_SEARCHES, allowance + 1 / STRIDE)
        if not plain and (not held or steady < STEADY) and allowance > 0:
            allowance -= min(1, source.frames / (2 * reach))
            wide = _look(source, target, start, length, lag or 0, reach)
            found = wide + [each for each in found if all(abs(each.lag - other.lag) >= APART for other in wide)]
        yield from found
        if found:
            lag, steady = (held or found[0]).lag, steady + 1 if held else 0
        number += skipped + 1


def _in_gaps(source: Coarse, target: Coarse, route: list[Path]) -> list[Path]:
    """What lies before, between and after the paths, second by second: a short turn may have a lag of its own."""
    if not route:
        return []
    edges = [None, *(match for path in route for match in (path.matches[0], path.matches[-1])), None]
    found = []
    for before, after in zip(edges[::2], edges[1::2], strict=True):
        known, reach = before or after, (STRIDE if before and after else 2) * WINDOW
        assert known
        begin, end = before.end if before else 0, after.start if after else target.frames - RATE // 2
        # The source was played in order, so these seconds hold only what lies between those of the two sides.
        first = begin - before.lag if before else 0
        last = end - after.lag if after else source.frames
        for start in range(begin, end, RATE):
            near = (before and start - begin < reach) or (after and end - start <= reach)
            if near and last - first > RATE // 2:
                found += _look(source, target, start, RATE, known.lag, MAX_OFFSET_S * RATE, (first - RATE, last))[:1]
    return found


def _look(
    source: Coarse, target: Coarse, start: int, length: int, lag: int, reach: int, within: tuple[int, int] | None = None
) -> list[Path]:
    """A short path for each peak in one window, the best first."""
    heard = target.samples(start, length)
    peaks = find_peaks(heard, start, source, lag, reach, within) if heard.any() else []
    return [path for peak in peaks if (path := _sighting(source.samples(start - peak, length), heard, start, peak))]


def _sighting(source: np.ndarray, target: np.ndarray, start: int, lag: int) -> Path | None:
    """The seconds of two aligned excerpts in which they plainly share a sound, or else all of a longer one."""
    whitened = whiten(source, 0), whiten(target, 0)
    x, y = (each.reshape(-1, RATE) for each in whitened)
    powers = np.fft.irfft(rfft(y) * rfft(x).conj()) ** 2
    energies = np.square(x).sum(axis=1) * np.square(y).sum(axis=1) + SILENCE
    played, heard = (np.diff(each.reshape(-1, RATE)).var(axis=1) + SILENCE**2 for each in (source, target))
    matches, shifts = [], powers[:, np.arange(-APART, APART)].argmax(axis=1) - APART
    for number, (row, shift) in enumerate(zip(powers, shifts.tolist(), strict=True)):
        if row[shift] > FOUND**2 * row.mean():
            share = row[np.arange(shift - 2, shift + 3)].sum() / energies[number]  # a lag may lie between samples
            gain_db = 10 * np.log10(heard[number] / played[number])
            matches.append(Match(start + number * RATE, RATE, lag + shift, float(share), float(gain_db)))
    matches = matches or [Match(start, len(target), lag)] * (len(target) > RATE)
    return Path(matches, [evidence(source, target, whitened)]) if matches else None


def _joined(sightings: list[Path]) -> list[Path]:
    """As whole paths, the strongest first, each with its direction."""
    chains: list[tuple[list[Match], list[Evidence]]] = []
    for sighting in sorted(sightings, key=lambda each: each.matches[0].start):
        first = sighting.matches[0]
        chain = min(chains, key=lambda chain: abs(chain[0][-1].lag - first.lag), default=None)
        if not chain or abs(chain[0][-1].lag - first.lag) >= APART + MAX_DRIFT * (first.start - chain[0][-1].start):
            chains.append(chain := ([], []))
        chain[0].extend(sighting.matches)
        chain[1].extend(sighting.evidence)
    paths = sorted(itertools.starmap(Path, chains), key=lambda path: -sum(1 + match.share for match in path.matches))
    for path, other in itertools.product(paths, [path for path in paths if path.forward]):
        alike = path.forward_db > -CLEAR_DB and abs(path.room_db - other.room_db) < 2 * CLEAR_DB
        path.forward |= alike and path.in_turn_with(other)  # an echo keeps its room and its direction over a jump
    for path, other in itertools.permutations([path for path in paths if path.forward], 2):
        path.forward &= not _is_original(path, other)
    # Chance gives a lone match now and then. If it runs forwards, the outcome will tell.
    return [path for path in paths if path.forward or len(path.matches) > 1]


def _is_original(path: Path, other: Path) -> bool:
    """Whether `path` runs backwards after all: it passes through no room, although an echo in this microphone does."""
    if path.directness > EXACT:
        return other.room_db > max(path.room_db, 0) + CLEAR_DB
    # A codec blurs a copy. But of two paths at one time, only the earlier can run backwards.
    rings = path.room_db > CLEAR_DB * (2 if other.order_db > path.order_db else 1)  # more if the order is against it
    if rings or path.lag > other.lag or path.in_turn_with(other):
        return False
    if path.order_db and path.directness < COPIED / 2:  # a device that hardly rings
        return False
    return other.room_db + other.order_db > path.room_db + path.order_db + CLEAR_DB
