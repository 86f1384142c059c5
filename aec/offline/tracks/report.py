"""The report on several tracks: what goes on its page."""

from collections.abc import Sequence

from aec.offline.report.page import describe, page, section
from aec.offline.signal import Signal
from aec.offline.tracks.result import TracksResult, figures, headline


def render_report(result: TracksResult, before: Sequence[Signal], after: Sequence[Signal], paths: list[str]) -> str:
    """A section for each track. Of the files at `paths`, it shows only the names."""
    sections = []
    for track, mic, out in zip(result.tracks, before, after, strict=True):
        told = track.verdict, headline(track.verdict, [track.name]), track.warnings or ["Nothing needs your attention."]
        facts, faults = {"Track": describe(mic)} | figures(track), track.talker_harmed or track.echo_left
        sections.append(section(track.name, *told, facts, mic, out, faults, paths=paths))
    return page(f"Echo report: {len(sections)} tracks", sections, paths)
