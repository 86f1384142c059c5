"""The report on a pair: what goes on its page."""

import dataclasses

import numpy as np

from aec.media.encoder import read_back
from aec.media.outputs import Output
from aec.offline.pair.clean import Run
from aec.offline.pair.findings import findings
from aec.offline.pair.result import figures, headline
from aec.offline.pair.timeline import SILENT
from aec.offline.report import plots
from aec.offline.report.page import describe, page, section
from aec.offline.signal import Signal


def render_report(run: Run, output: Output) -> str:
    result, timeline = run.result, run.cleaning.timeline
    out = Signal.of(read_back(output, run.mic, result.out or "not written", run.cleaning.runner.channels, run.far))
    mic, paths = Signal.of(run.mic), {*filter(None, [result.far, result.mic, result.out]), str(output.path)}
    signals = {"Far end": Signal.of(run.far) if run.far else None, "Microphone": mic, "Result": out}
    facts = {label: describe(signal) for label, signal in signals.items() if signal}
    settings = dataclasses.asdict(run.config).items()
    facts |= figures(result) | {"Settings": ", ".join(f"{k} = {v}" for k, v in settings if v is not None)}
    remains = np.sqrt(timeline["out"]) * (timeline.playing() if run.far else 1 - timeline["talker_probability"])
    charts = [*_histories(run, plots.time_axis(mic.seconds)), _echo_path(run) if run.far else ""]
    told = result.verdict, headline(result), findings(run), facts
    faults = result.talker_harmed or result.echo_left
    only = section("", *told, mic, out, faults, paths=paths, remains=remains, charts=charts)
    return page(f"Echo report: {result.mic}", [only], paths)


def _histories(run: Run, time: plots.Axis) -> list[str]:
    timeline = run.cleaning.timeline
    locked = timeline.locked() & (run.result.delay_ms is not None)

    shading = plots.shading(run.result.echo_left + run.result.talker_harmed, time)

    def medians(values: np.ndarray, when: np.ndarray) -> np.ndarray:
        return plots.condense(np.where(when, values, np.nan), np.median)

    def chart(title: str, note: str, axis: plots.Axis, *lines: np.ndarray) -> str:
        return plots.chart(title, note, time, axis, shading, *(plots.line(values, axis) for values in lines))

    removed, drift = medians(timeline.removed_db(), timeline.playing()), medians(timeline["drift_ppm"], locked)
    delays = np.array([medians(each, locked) for each in timeline["arrivals"][:, :, 0].T])
    talker, clipped = (
        plots.condense(100 * timeline[name], summarise)
        for name, summarise in (("talker_probability", np.mean), ("clipped", np.max))
    )
    of_the_echo = [
        chart(
            "Echo removed",
            "In dB, while the far end plays. It dips when the near end talks.",
            plots.axis_around(np.append(removed, 0), 20),
            removed,
        ),
        chart(
            "Delay",
            "In ms, from a sample in the far end's file to its echo in the microphone's. Each arrival has a line.",
            plots.axis_around(delays, 20),
            *delays,
        ),
        chart(
            "Drift",
            "In ppm, between the two clocks. Positive when the delay grows.",
            plots.axis_around(np.append(drift, 0), 100),
            drift,
        ),
    ]
    return [
        chart("Talker", "The chance, in %, that someone at the near end speaks.", plots.number_axis(0, 100), talker),
        *(of_the_echo if run.far else []),
        chart(
            "Clipping",
            "The percentage of the microphone's samples that are at full scale.",
            plots.number_axis(0, max(1, 1.1 * clipped.max())),
            clipped,
        ),
    ]


def _echo_path(run: Run) -> str:
    strength = np.abs(run.cleaning.runner.canceller.echo_path()).max(axis=1)
    learned = np.flatnonzero(strength)
    if len(learned) < 2 or run.result.delay_ms is None:
        return "<p>No echo path was learned.</p>"
    levels = 10 * np.log10(
        plots.condense(strength[learned[0] : learned[-1] + 1] ** 2, np.max) / strength.max() ** 2 + SILENT
    )
    first_ms, last_ms = 1000 * (run.path_start_s + learned[[0, -1]] / run.mic.rate)
    decibels = plots.number_axis(-plots.RANGE_DB, 0)
    note = "As learned by the end, in dB against ms of delay. It should die away before the right edge."
    return plots.chart(
        "Echo path", note, plots.number_axis(first_ms, last_ms, 10), decibels, plots.line(levels, decibels)
    )
