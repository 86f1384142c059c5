"""Cancelling by a plan, judging the result, and doing it again more gently wherever the talker was harmed."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from aec.config import Config
from aec.media.recording import Progress
from aec.offline.pair.diagnosis import diagnose
from aec.offline.pair.plan import Plan, make_plan
from aec.offline.pair.timeline import Timeline
from aec.offline.runner import Runner, cancelled
from aec.offline.signal import Signal
from aec.offline.threads import part, prefetched
from aec.offline.verdict.judge import Judge
from aec.offline.verdict.judgement import Judgement, Span, describe_spans
from aec.offline.verdict.restore import restored
from aec.support.notice import Notice

_PLANNED = 0.25  # of the time
Repairs = list[tuple[Signal, list[Span]]]  # what stands in for the output, and when
Sink = Callable[[int], AbstractContextManager[Callable[[np.ndarray], None]]]  # starts an output of so many channels


class Cleaning(NamedTuple):
    """Of the last pass."""

    plan: Plan
    timeline: Timeline
    runner: Runner
    judgement: Judgement
    notices: list[Notice]
    setup_s: float  # in which a first run compiles


def clean_signal(far: Signal | None, mic: Signal, config: Config, sink: Sink, progress: Progress) -> Cleaning:
    """Each pass starts the output afresh. There is only one, unless the judge finds harm."""
    plan = make_plan(far, mic, config, part(progress, 0, _PLANNED)) if far else Plan(config)
    repairs: Repairs = []
    cleaning = _one_pass(far, mic, plan, repairs, sink, part(progress, _PLANNED, 1))
    for suppressed in [True] * config.suppress + [False]:
        if not (harmed := cleaning.judgement.talker_harmed):
            break
        linear = _after(mic, [*plan.earlier, plan], suppress=False, beamform=False)
        repairs.append((linear if suppressed else mic, harmed))
        what = "only the linear filter was used" if suppressed else "the microphone was left as it was"
        notice = Notice("talker_spared", f"Cleaning harmed the talker {describe_spans(harmed)}, so there {what}.")
        plan = replace(plan, notices=[*plan.notices, notice])
        cleaning = _one_pass(far, mic, plan, repairs, sink, part(progress, 1, 1))
    return cleaning


def _after(mic: Signal, plans: Sequence[Plan], **settings: Any) -> Signal:
    """What is left of `mic` once each plan's echo is cancelled in turn."""
    for plan in plans:
        config = replace(plan.config, denoise=False, gain_control=False, **settings)
        mic = cancelled(mic, plan.reference, config, plan.lessons)
    return mic


def _one_pass(far: Signal | None, mic: Signal, plan: Plan, repairs: Repairs, sink: Sink, done: Progress) -> Cleaning:
    began = time.perf_counter()
    runner = Runner(mic.rate, plan.config, plan.reference.channels if plan.reference else 1, mic.channels)
    setup_s = time.perf_counter() - began
    timeline, judge = Timeline(mic.rate, plan.timemap), Judge(mic.rate, plan.config.denoise)
    stand_ins = [(signal.reader(), spans) for signal, spans in repairs]
    heard, read_mic = _after(mic, plan.earlier, beamform=False), mic.reader()
    others = [(each.reference.reader(), round(each.delay_s * mic.rate)) for each in plan.earlier if each.reference]
    with sink(runner.channels) as write:
        for chunk in prefetched(runner.chunks(heard, plan.reference, plan.lessons)):
            out = chunk.out
            if others:  # the judge is told of the microphone as it came, and of all that was played
                fars = [chunk.far, *(read(chunk.position - delay, len(out)) for read, delay in others)]
                chunk = chunk._replace(far=np.hstack(fars), mic=read_mic(chunk.position, len(out)))
            for read, spans in stand_ins:
                out = restored(out, chunk.gain * read(chunk.position, len(out)), chunk.position, mic.rate, spans)
            write(out)
            before_gain = out / chunk.gain if plan.config.gain_control else out
            timeline.add(chunk._replace(out=before_gain))
            if far:
                judge.add(chunk.far, chunk.mic, before_gain)
            done((chunk.position + len(out)) / mic.frames)
    judgement, notices = diagnose(far, mic, plan, timeline, judge) if far else (Judgement(echo_found=False), [])
    return Cleaning(plan, timeline, runner, judgement, notices, setup_s)
