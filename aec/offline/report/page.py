"""A self-contained page that shows what was done to some recordings. Its size does not grow with their length."""

import html
from collections.abc import Collection, Sequence
from pathlib import Path
from string import Template

import numpy as np
import soundfile

from aec.dsp.stft import power, sine_window, stft
from aec.media.encoder import encode
from aec.media.folders import AUDIO_SUFFIXES, VIDEO_SUFFIXES
from aec.media.recording import mono_mix
from aec.media.source import RAW_SUFFIXES
from aec.offline.report import plots
from aec.offline.runner import BLOCK_S
from aec.offline.signal import Signal
from aec.offline.verdict.judgement import Span, clock
from aec.offline.verdict.spectrogram import TINY
from aec.support.text import printable, without_folders

PLAYER_RATES = 16000, 32000, 44100, 48000  # that MP3 has
FRAME_S, MAX_FRAMES = 0.032, 16  # a spectrogram's column is the mean of some frames from its time
EXCERPT_S, LEAD_IN_S = 30, 2


def check_report_name(path: Path) -> None:
    """Refuse a name that a user who took `--report` for a switch would give."""
    if path.suffix.lower() in AUDIO_SUFFIXES | VIDEO_SUFFIXES | {*RAW_SUFFIXES}:
        raise ValueError(f"The report is a web page, and {path} is a name for a recording. Use --report page.html.")


def page(title: str, sections: Sequence[str], paths: Collection[str] = ()) -> str:
    """Of the files at `paths`, only the names are shown."""
    return _template("page").substitute(title=_text(title, paths), sections="".join(sections))


def section(
    name: str,
    verdict: str,
    headline: str,
    findings: Sequence[str],
    facts: dict[str, str],
    mic: Signal,
    out: Signal,
    faults: Sequence[Span],
    *,
    paths: Collection[str] = (),
    remains: np.ndarray | None = None,
    charts: Sequence[str] = (),
) -> str:
    """One recording, before and after. A page with only one needs no `name` for it.

    The players take the stretch with the most `faults`, or else the one in which most `remains`: a value for each
    `BLOCK_S`. `charts` follow the spectrograms.
    """
    mix = mono_mix(mic.covariance)
    before, after = mic.mixed(mix), out.mixed(mix) if out.channels == mic.channels else out.mono()
    start_s, length_s = _worst_moment_s(mic.seconds, faults, remains), min(EXCERPT_S, mic.seconds)
    worst = " where most is wrong" if faults else "" if remains is None else " where most unwanted sound may remain"
    return _template("section").substitute(
        heading=f'<h2 class="name">{_text(name, paths)}</h2>\n' if name else "",
        verdict=verdict,
        headline=_text(headline, paths),
        findings="".join(f"<li>{_text(finding, paths)}</li>" for finding in findings),
        facts="".join(f"<dt>{_text(label, paths)}</dt><dd>{_text(fact, paths)}</dd>" for label, fact in facts.items()),
        excerpt="The whole recording." if length_s < EXCERPT_S else f"From {clock(start_s)}: the {EXCERPT_S} s{worst}.",
        before=_excerpt(before, start_s, length_s),
        after=_excerpt(after, start_s, length_s),
        legend="<p>The times that the verdict names are shaded.</p>" if faults and charts else "",
        charts="".join([*_spectrograms(before, after), *charts]),
    )


def describe(signal: Signal) -> str:
    channels = "mono" if signal.channels == 1 else f"{signal.channels} channels"
    return f"{signal} ({signal.rate} Hz, {channels}, {clock(signal.seconds)})"


def _template(name: str) -> Template:
    return Template(Path(__file__).with_name(f"{name}.html").read_text(encoding="utf-8"))


def _text(value: str, paths: Collection[str]) -> str:
    return html.escape(printable(without_folders(value, paths)))


def _worst_moment_s(seconds: float, faults: Sequence[Span], remains: np.ndarray | None) -> float:
    weights = np.zeros(1 + int(seconds / BLOCK_S)) if faults or remains is None else remains
    for start_s, end_s in faults:  # with a lead-in, to hear it begin
        weights[max(0, round((start_s - LEAD_IN_S) / BLOCK_S)) : round(end_s / BLOCK_S)] = 1
    width = min(len(weights), round(EXCERPT_S / BLOCK_S))
    return float(np.convolve(weights, np.ones(width), "valid").argmax()) * BLOCK_S


def _excerpt(signal: Signal, start_s: float, length_s: float) -> str:
    rate = next((rate for rate in PLAYER_RATES if rate >= signal.rate), PLAYER_RATES[-1])
    samples = signal.at(rate).reader()(round(start_s * rate), 1 + int(length_s * rate))
    if "MP3" in soundfile.available_formats():
        return plots.data_url("audio/mpeg", encode(samples, rate, "MP3"))
    return plots.data_url("audio/wav", encode(samples, rate, "WAV"))


def _spectrograms(mic: Signal, out: Signal) -> list[str]:
    before, after = _spectrogram_db(mic), _spectrogram_db(out.at(mic.rate))
    shade = plots.number_axis(before.max() - plots.RANGE_DB, before.max())
    time, hertz = plots.time_axis(mic.seconds), plots.FrequencyAxis(0, mic.rate / 2000, 0)
    return [
        plots.chart(title, note, time, hertz, plots.picture(shade.share(levels)))
        for title, note, levels in (
            ("Before", f"The microphone, in kHz. The colours span {plots.RANGE_DB} dB.", before),
            ("After", "The result, on the same scale.", after),
        )
    ]


def _spectrogram_db(signal: Signal) -> np.ndarray:
    """Its rows are those of a `FrequencyAxis`."""
    frame, span, read = 1 << round(np.log2(FRAME_S * signal.rate)), signal.frames / plots.WIDTH, signal.reader(1)
    window, count = sine_window(frame) ** 2, int(np.clip(span // frame, 1, MAX_FRAMES))
    hop, edges = max(1, int(span / count)), (frame // 2 * (np.arange(plots.HEIGHT) / plots.HEIGHT) ** 2).astype(int)
    columns = []
    for starts in np.array_split((np.arange(plots.WIDTH) * span).astype(int) + (hop - frame) // 2, 8 * count):
        samples = np.array([read(start, (count - 1) * hop + frame)[:, 0] for start in starts.tolist()]).T
        columns.append(np.maximum.reduceat(power(stft(samples, window, hop)[..., 1:]).mean(axis=0), edges, axis=1))
    return 10 * np.log10(np.concatenate(columns).T + TINY)
