"""One self-contained page that shows what a run did. Its size does not grow with the recording."""

import dataclasses
import html
from pathlib import Path
from string import Template

import numpy as np
import soundfile

from aec.dsp.fft import rfft
from aec.media.encoder import encode, read_back
from aec.media.folders import AUDIO_SUFFIXES, VIDEO_SUFFIXES
from aec.media.outputs import Output
from aec.media.reader import ResamplingReader
from aec.media.recording import Recording
from aec.media.source import RAW_SUFFIXES
from aec.offline.cleaner import BLOCK_S
from aec.offline.report import plots
from aec.offline.report.findings import findings
from aec.offline.result import figures, headline
from aec.offline.run import Run
from aec.offline.timeline import SILENT
from aec.offline.verdict.judgement import clock
from aec.support.text import printable, without_folders

PLAYER_RATES = 16000, 32000, 44100, 48000  # that MP3 has
FRAME_S, MAX_FRAMES, ROWS = 0.032, 16, 200  # a spectrogram's column is the mean of some frames from its time
RANGE_DB = 80
EXCERPT_S, LEAD_IN_S = 30, 2
PATH_RANGE_DB = 70


def check_report_name(path: Path) -> None:
    """Refuse a name that a user who took `--report` for a switch would give."""
    if path.suffix.lower() in AUDIO_SUFFIXES | VIDEO_SUFFIXES | {*RAW_SUFFIXES}:
        raise ValueError(f"The report is a web page, and {path} is a name for a recording. Use --report page.html.")


def render_report(run: Run, output: Output) -> str:
    result, time = run.result, plots.time_axis(run.mic.seconds)
    out = read_back(output, run.mic, result.out or "not written")
    names = {*filter(None, [result.far, result.mic, result.out]), str(output.path)}

    def text(value: str) -> str:
        return html.escape(printable(without_folders(value, names)))

    start_s = _worst_moment_s(run)
    length_s = min(EXCERPT_S, run.mic.seconds)
    recordings = {"Far end": run.far, "Microphone": run.mic, "Result": out}
    facts = {label: _describe(recording) for label, recording in recordings.items() if recording}
    settings = dataclasses.asdict(run.config).items()
    facts |= figures(result) | {"Settings": ", ".join(f"{k} = {v}" for k, v in settings if v is not None)}
    faults = result.talker_harmed or result.echo_left
    worst = (
        "most is wrong" if faults else f"most sound remains while {'the far end plays' if run.far else 'nobody speaks'}"
    )
    charts = [*_spectrograms(run.mic, out, time), *_histories(run, time), _echo_path(run) if run.far else ""]
    return Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).substitute(
        name=text(result.mic),
        verdict=result.verdict,
        headline=text(headline(result)),
        findings="".join(f"<li>{text(finding)}</li>" for finding in findings(run)),
        facts="".join(f"<dt>{label}</dt><dd>{text(fact)}</dd>" for label, fact in facts.items()),
        excerpt="The whole recording."
        if length_s < EXCERPT_S
        else f"From {clock(start_s)}: the {EXCERPT_S} s where {worst}.",
        before=_excerpt(run.mic, run.mic, start_s, length_s),
        after=_excerpt(out, run.mic, start_s, length_s),
        legend="<p>The times that the verdict names are shaded.</p>" if faults else "",
        charts="".join(charts),
    )


def _describe(recording: Recording) -> str:
    channels = "mono" if recording.channels == 1 else f"{recording.channels} channels"
    return f"{recording} ({recording.rate} Hz, {channels}, {clock(recording.seconds)})"


def _worst_moment_s(run: Run) -> float:
    timeline = run.timeline
    left = np.sqrt(timeline["out"]) * (timeline.playing() if run.far else 1 - timeline["talker_probability"])
    if faults := run.result.talker_harmed or run.result.echo_left:
        left = np.zeros_like(left)
        for start_s, end_s in faults:  # with a lead-in, to hear it begin
            left[max(0, round((start_s - LEAD_IN_S) / BLOCK_S)) : round(end_s / BLOCK_S)] = 1
    width = min(len(left), round(EXCERPT_S / BLOCK_S))
    return float(np.convolve(left, np.ones(width), "valid").argmax()) * BLOCK_S


def _excerpt(recording: Recording, mic: Recording, start_s: float, length_s: float) -> str:
    rate = next((rate for rate in PLAYER_RATES if rate >= mic.rate), PLAYER_RATES[-1])
    samples = ResamplingReader(recording, rate, mic.mono_mix()).read(round(start_s * rate), 1 + int(length_s * rate))
    if "MP3" in soundfile.available_formats():
        return plots.data_url("audio/mpeg", encode(samples, rate, "MP3"))
    return plots.data_url("audio/wav", encode(samples, rate, "WAV"))


def _spectrograms(mic: Recording, out: Recording, time: plots.Axis) -> list[str]:
    before, after = (_spectrogram_db(ResamplingReader(each, mic.rate, mic.mono_mix(), 1)) for each in (mic, out))
    shade, hertz = plots.number_axis(before.max() - RANGE_DB, before.max()), plots.FrequencyAxis(0, mic.rate / 2000, 0)
    return [
        plots.chart(title, note, time, hertz, plots.picture(shade.share(levels)))
        for title, note, levels in (
            ("Before", f"The microphone, in kHz. The colours span {RANGE_DB} dB.", before),
            ("After", "The result, on the same scale.", after),
        )
    ]


def _spectrogram_db(reader: ResamplingReader) -> np.ndarray:
    """Its rows are those of a `FrequencyAxis`."""
    frame = 1 << round(np.log2(FRAME_S * reader.rate))
    window, span = np.hanning(frame).astype(np.float32), reader.frames / plots.WIDTH
    count = int(np.clip(span // frame, 1, MAX_FRAMES))
    edges = (frame // 2 * (np.arange(ROWS) / ROWS) ** 2).astype(int)
    columns = []
    for column in range(plots.WIDTH):
        centres = (column + (np.arange(count) + 0.5) / count) * span
        frames = np.array([reader.read(int(centre) - frame // 2, frame)[:, 0] for centre in centres])
        columns.append(np.maximum.reduceat(np.mean(np.abs(rfft(frames * window)[:, 1:]) ** 2, axis=0), edges))
    return 10 * np.log10(np.transpose(columns) + SILENT)


def _histories(run: Run, time: plots.Axis) -> list[str]:
    timeline = run.timeline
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
    strength = np.abs(run.echo_path).max(axis=1)
    learned = np.flatnonzero(strength)
    if len(learned) < 2 or run.result.delay_ms is None:
        return "<p>No echo path was learned.</p>"
    levels = 10 * np.log10(
        plots.condense(strength[learned[0] : learned[-1] + 1] ** 2, np.max) / strength.max() ** 2 + SILENT
    )
    first_ms, last_ms = 1000 * (run.path_start_s + learned[[0, -1]] / run.mic.rate)
    decibels = plots.number_axis(-PATH_RANGE_DB, 0)
    note = "As learned by the end, in dB against ms of delay. It should die away before the right edge."
    return plots.chart(
        "Echo path", note, plots.number_axis(first_ms, last_ms, 10), decibels, plots.line(levels, decibels)
    )
