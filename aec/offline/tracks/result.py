"""What `process_tracks` returns, and the warnings in it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aec.offline.notices import Notice, decode_notices
from aec.offline.tracks.bands import FRAME_RATE
from aec.offline.tracks.lags import MAX_OFFSET_S
from aec.offline.tracks.links import PLENTY, SEGMENT, Doubt
from aec.offline.tracks.mix import JUMP_S
from aec.offline.tracks.ownership import Ownership
from aec.offline.tracks.placement import STEP_S, Placement
from aec.offline.verdict.judge import PAUSE_S, Judge
from aec.offline.verdict.judgement import Judgement, Span, Verdict, clock, merged

MIN_SPEAKING_S = 0.2


@dataclass(frozen=True)
class Heard:
    """Someone who was heard in another's track.

    Attributes:
        name: Their own track's.
        level_db: How loud they were there, against that track's loud passages.
    """

    name: str
    level_db: float


@dataclass(frozen=True)
class TrackResult:
    """One person's track. Times are in seconds from its own start.

    Attributes:
        name: The file, after the channel or audio track if it has several.
        out: The file that was written.
        start_s: When it starts after the earliest track, as in the mix, or None if nothing shows that.
        verdict: "clean", "echo_left", "talker_harmed", or "no_echo" if nobody else was heard in it.
        heard: Who was, the loudest first.
        echo_left, talker_harmed: The start and the end of each such passage.
        codes: One for each of `warnings`.
    """

    name: str
    out: str
    seconds: float
    start_s: float | None
    verdict: Verdict
    heard: list[Heard]
    echo_left: list[Span]
    talker_harmed: list[Span]
    warnings: list[str]
    codes: list[str]


@dataclass(frozen=True)
class TracksResult:
    """All the tracks, in the order given. `verdict` is the worst of theirs, and the warnings here are about the mix."""

    verdict: Verdict
    tracks: list[TrackResult]
    mix: str | None
    warnings: list[str]
    codes: list[str]


def track_result(
    ownership: Ownership,
    number: int,
    doubts: list[Doubt],
    judge: Judge,
    placement: Placement,
    out: str,
    notices: list[Notice],
) -> TrackResult:
    tracks, track = ownership.tracks, ownership.tracks[number]
    recording, links = track.recording, ownership.heard_in(number)
    heard = [Heard(str(tracks[link.source].recording), round(ownership.level_db(link), 1)) for link in links]
    notices, shared = [*decode_notices(recording), *notices], []
    if not recording.covariance.any():
        notices.append(Notice("silent", f"{recording} is silent. Check how it was recorded."))
    elif links and ownership.speaking_s[number] < MIN_SPEAKING_S:
        text = f"{recording} holds only the others, so little is left of it. If it is a mix or a spare, leave it out."
        notices.append(Notice("no_speaker", text))
    for link in ownership.links:
        if link.target == number and not link.certain and len(link.evidence) >= PLENTY:
            text = f"{tracks[link.source].recording} may be heard in {recording}. That is not sure, so it was left in."
            notices.append(Notice("uncertain", text))
    for doubt in doubts:
        if number in doubt.tracks:
            side = doubt.tracks.index(number)
            shared += [(max(0, at) / FRAME_RATE, (at + SEGMENT) / FRAME_RATE) for at in doubt.times[side].tolist()]
            text = (
                f"{recording} and {tracks[doubt.tracks[1 - side]].recording} share sound that is no nearer to either "
                "microphone, so it was left in both. One may be a copy, or the microphones may stand too close."
            )
            notices.append(Notice("inseparable", text))
    judgement = judge.conclude(bool(links), shared) if links else Judgement(False, merged(shared, PAUSE_S))
    notices = [*judgement.notices(), *notices]
    return TrackResult(
        name=str(recording),
        out=out,
        seconds=round(recording.seconds, 3),
        start_s=round(placement.start_s, 2) + 0.0 if placement.known else None,
        verdict=judgement.verdict,
        heard=heard,
        echo_left=judgement.echo_left,
        talker_harmed=judgement.talker_harmed,
        warnings=[notice.text for notice in notices],
        codes=[notice.code for notice in notices],
    )


def tracks_result(
    tracks: list[TrackResult], placements: list[Placement], mix: Path | None, notices: list[Notice]
) -> TracksResult:
    if mix:
        notices = [*notices, *_mix_notices(tracks, placements)]
    worst_first: list[Verdict] = ["talker_harmed", "echo_left", "clean", "no_echo"]
    verdict = min((track.verdict for track in tracks), key=worst_first.index)
    return TracksResult(
        verdict, tracks, str(mix) if mix else None, [each.text for each in notices], [each.code for each in notices]
    )


def _mix_notices(tracks: list[TrackResult], placements: list[Placement]) -> list[Notice]:
    notices = []
    for track, placement in zip(tracks, placements, strict=True):
        if not placement.known:
            text = (
                f"Nothing shows when {track.name} starts against the others, within {MAX_OFFSET_S // 60} minutes, "
                "so it may be out of step in the mix. Line it up in an editor."
            )
            notices.append(Notice("not_aligned", text))
        elif len(jumps := np.flatnonzero(np.abs(np.diff(placement.offsets_s)) > JUMP_S)):
            text = (
                f"{track.name} jumps against the others near {clock(STEP_S * jumps[0])} of the mix, as if a recorder "
                "had paused. Words may be missing from the mix there, but not from the tracks."
            )
            notices.append(Notice("mix_jump", text))
    return notices
