"""What cleaning a file came to, for people and programs."""

from dataclasses import dataclass

from aec.offline.verdict.judgement import Judgement, Span, Verdict

MODEST_DB = 15  # a figure for echo removed that would make a clean result look like a failure


@dataclass(frozen=True)
class FileResult:
    """The fields of `aec process --json`. A figure is None if there was no echo to measure it on.

    Attributes:
        verdict: "clean", "echo_left", "talker_harmed", "unsure" or "no_echo", as judged on the output.
        far, mic, out: The files' names. There may be no far end, and no output.
        seconds: The microphone's length.
        delay_ms: From a sample in the far end's file to its echo in the microphone's, as a median.
        drift_ppm: How far the two clocks differ, positive when the delay grows.
        echo_removed_db: How much weaker the output is while the far end plays, as a median, before gain control.
        realtime_factor: The length over the time taken.
        warnings: Sentences for people.
        codes: One for each of `warnings`, for programs.
        echo_left, talker_harmed: Where, as pairs of a start and an end in seconds.
        ends: Where the far end and the microphone were taken from, in words, if both are in one file.
    """

    verdict: Verdict
    far: str | None
    mic: str
    out: str | None
    seconds: float
    delay_ms: float | None
    drift_ppm: float | None
    echo_removed_db: float | None
    realtime_factor: float
    warnings: list[str]
    codes: list[str]
    echo_left: list[Span]
    talker_harmed: list[Span]
    ends: str


def headline(result: FileResult) -> str:
    """The verdict in words."""
    if not result.far:
        return "No echo was looked for: there is no far end, so only noise was removed."
    found, unsure = result.verdict != "no_echo", result.verdict == "unsure"
    return Judgement(found, result.echo_left, result.talker_harmed, unsure).describe()


def figures(result: FileResult) -> dict[str, str]:
    """Those that were measured, in words."""
    removed = "{:z.1f} dB (median while the far end plays)"
    if result.verdict == "clean" and (result.echo_removed_db or 0) < MODEST_DB:
        removed = "Down to the talker and the room's noise, which are kept ({:z.1f} dB quieter in all)"
    elif result.verdict == "echo_left":
        removed = "{:z.1f} dB as a median, but not where echo is left"
    elif result.verdict == "talker_harmed":
        removed = "{:z.1f} dB as a median, of which some is the talker"
    forms = {
        "Length": (result.seconds, "{:.1f} s"),
        "Delay": (result.delay_ms, "{:.0f} ms"),
        "Drift": (result.drift_ppm, "{:+z.0f} ppm"),
        "Echo removed": (result.echo_removed_db, removed),
        "Speed": (result.realtime_factor, "{:.0f} times real time"),
    }
    return {label: form.format(value) for label, (value, form) in forms.items() if value is not None}
