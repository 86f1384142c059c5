"""A verdict with its evidence, and the words for it."""

from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from aec.support.notice import Notice

Verdict = Literal["clean", "echo_left", "talker_harmed", "unsure", "no_echo"]
Span = tuple[float, float]  # a start and an end, in seconds
MAX_NAMED_SPANS = 3
LONG_LOST_S = 5  # of far sound: longer than it takes to learn a new room
HEADINGS: dict[Verdict, str] = {each: each.replace("_", " ").capitalize() for each in get_args(Verdict)}


@dataclass(frozen=True)
class Judgement:
    echo_found: bool
    echo_left: list[Span] = field(default_factory=list)
    talker_harmed: list[Span] = field(default_factory=list)
    unsure: bool = False  # the files cannot show whether all of the echo went

    @property
    def verdict(self) -> Verdict:
        """The worst that holds."""
        if self.talker_harmed:
            return "talker_harmed"
        if self.echo_left:
            return "echo_left"
        return "unsure" if self.unsure else "clean" if self.echo_found else "no_echo"

    def describe(self) -> str:
        """The sentence that a result opens with."""
        if sentences := [notice.text for notice in self.notices()]:
            return " ".join(sentences)
        if self.unsure:
            return "Unsure: the files cannot show whether all of the echo went. The warnings say why."
        return "Clean: the echo was removed." if self.echo_found else "No echo: none was found to remove."

    def notices(self) -> list[Notice]:
        faults: dict[Verdict, tuple[list[Span], str]] = {
            "talker_harmed": (self.talker_harmed, "sound that is not echo was removed"),
            "echo_left": (self.echo_left, "it can still be heard"),
        }
        return [
            Notice(code, f"{HEADINGS[code]}: {what} {describe_spans(spans)}.")
            for code, (spans, what) in faults.items()
            if spans
        ]


def loss_notices(lost_s: float, first_s: float) -> list[Notice]:
    """One, if the far end has played for long while the filter did not remove its echo."""
    text = (
        f"The filter lost the echo for {lost_s:.0f} s in all, first at {first_s:.0f} s. "
        "Unless the loudspeaker was off, some may remain there. `aec process --report` shows where, and why."
    )
    return [Notice("echo_lost", text)] if lost_s >= LONG_LOST_S else []


def spans_of(flags: np.ndarray, step_s: float) -> list[Span]:
    """The runs of true values, each of which lasts `step_s`."""
    edges = step_s * np.flatnonzero(np.diff(flags.astype(int), prepend=0, append=0)).reshape(-1, 2)
    return [(start, end) for start, end in edges.round(2).tolist()]


def merged(spans: list[Span], gap_s: float = 0) -> list[Span]:
    """In order, and joined where they are no more than `gap_s` apart."""
    result: list[Span] = []
    for start, end in sorted(spans):
        if result and start <= result[-1][1] + gap_s:
            result[-1] = result[-1][0], max(end, result[-1][1])
        else:
            result.append((start, end))
    return result


def describe_spans(spans: list[Span]) -> str:
    """How long in all, and where the longest are."""
    longest = sorted(sorted(spans, key=lambda span: span[0] - span[1])[:MAX_NAMED_SPANS])
    named = ", ".join(f"{clock(start)} to {clock(end)}" for start, end in longest)
    more = len(spans) - len(longest)
    seconds = sum(end - start for start, end in spans)
    length = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
    return f"for {length} ({named}{f', and {more} more' * (more > 0)})"


def clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"
