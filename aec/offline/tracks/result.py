"""What `process_tracks` returns, and the warnings in it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from aec.offline.tracks.analysis.ownership import Ownership
from aec.offline.tracks.analysis.search import MAX_OFFSET_S
from aec.offline.tracks.analysis.track import MOMENT_S
from aec.offline.tracks.cleaning.cleaner import TrackCleaner
from aec.offline.tracks.mix import JUMP_S
from aec.offline.tracks.placement import STEP_S, Placement
from aec.offline.verdict.judge import PAUSE_S
from aec.offline.verdict.judgement import Span, Verdict, clock, describe_spans, merged
from aec.support.notice import Notice

HEADLINES: dict[Verdict, str] = {  # the worst first
    "talker_harmed": "Talker harmed: some of the speaker's own sound was removed from {}.",
    "echo_left": "Echo left: someone else can still be heard in {}.",
    "unsure": "Unsure: {} may still hold someone else. The warnings say why.",
    "clean": "Clean: the others were taken out of {}.",
    "no_echo": "No echo: nobody else was heard in {}.",
}


@dataclass(frozen=True)
class Heard:
    """Someone who was heard in another's track."""

    name: str  # their own track's
    level_db: float  # how loud they were there, against that track's loud passages


@dataclass(frozen=True)
class TrackResult:
    """One person's track. Times are in seconds from its own start.

    Attributes:
        name: The file, after the channel or audio track if it has several.
        out: The file that was written.
        start_s: When it starts after the earliest track, as in the mix, or None if nothing shows that.
        verdict: "clean", "echo_left", "talker_harmed", "unsure", or "no_echo" if nobody else was heard in it.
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


def headline(verdict: Verdict, names: list[str]) -> str:
    return HEADLINES[verdict].format(", ".join(names))


def figures(track: TrackResult) -> dict[str, str]:
    shown = {"Taken out": ", ".join(f"{each.name} at {each.level_db:+z.0f} dB" for each in track.heard) or "nobody"}
    if track.start_s:
        late = f"{track.start_s:.2f} s" if track.start_s < 60 else clock(track.start_s)
        shown["Starts"] = f"{late} after the earliest track"
    return shown | {"Wrote": track.out}


def track_result(
    ownership: Ownership, cleaner: TrackCleaner, placement: Placement, out: str, notices: list[Notice]
) -> TrackResult:
    number, names = cleaner.number, [track.signal.name for track in ownership.tracks]
    recording, links, judgement = ownership.tracks[number].signal, ownership.heard_in(number), cleaner.judgement()
    heard = [Heard(names[link.source], round(link.level_db, 1)) for link in links]
    if not recording.covariance.any():
        notices.append(Notice("silent", f"{recording} is silent. Check how it was recorded."))
    elif originals := ownership.copies.get(number):
        others = " and ".join(names[pair.first] for pair in originals)
        text = f"{recording} only repeats {others}, so it keeps that sound, and no mix includes it. Leave it out."
        notices.append(Notice("duplicate", text))
    elif links and not ownership.talking[number].any():
        text = f"{recording} holds only the others, so little is left of it. If it is a spare, leave it out."
        notices.append(Notice("no_speaker", text))
    for link in ownership.links:
        if link.target == number and len(link.unsure_s):
            spans = merged([(max(0, at - MOMENT_S), at + MOMENT_S) for at in link.unsure_s.round(2).tolist()], PAUSE_S)
            text = (
                f"{recording} and {names[link.source]} share sound {describe_spans(spans)}, and nothing shows whose it "
                "is, so it was left in both. It may be someone without a microphone, or the two may stand too close."
            )
            notices.append(Notice("inseparable", text))
    judgement = replace(judgement, unsure=any(each.code in ("duplicate", "inseparable") for each in notices))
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
    notices = [*notices, *_mix_notices(tracks, placements)] if mix else notices
    verdict = min((track.verdict for track in tracks), key=list(HEADLINES).index)
    texts, codes = [each.text for each in notices], [each.code for each in notices]
    return TracksResult(verdict, tracks, str(mix) if mix else None, texts, codes)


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
