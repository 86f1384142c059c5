"""Charts as inline SVG, and pictures as PNG, so that a report needs no plotting library."""

import base64
import html
import struct
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aec.offline.verdict.judgement import Span, clock

WIDTH, HEIGHT = 900, 150  # of the plotting area, and the most points that a line has
LEFT, TOP, RIGHT, BOTTOM = 56, 10, 24, 24
_CLOCK_STEPS_S = 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600
_COLOURS = (0, 0, 8), (70, 16, 110), (180, 54, 90), (248, 140, 30), (252, 252, 190)  # from quiet to loud
_SHADES = 64
_MAX_TICKS = 8
RANGE_DB = 80  # that is shown of a level


class Axis(NamedTuple):
    low: float
    high: float
    step: float
    label: Callable[[float], str] = "{:z.10g}".format

    def share(self, values: np.ndarray) -> np.ndarray:
        return np.clip((values - self.low) / (self.high - self.low), 0, 1)

    def ticks(self) -> list[tuple[float, str]]:
        values = self.step * np.arange(np.ceil(self.low / self.step), self.high // self.step + 1)
        return list(zip(self.share(values), map(self.label, values), strict=True))


class FrequencyAxis(Axis):
    """In kHz from 0, on a square-root scale, so that speech keeps its room beside the treble."""

    def share(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(values / self.high)

    def ticks(self) -> list[tuple[float, str]]:
        values = np.array([0, self.high, *(khz for khz in 2.0 ** np.arange(-1, 7) if 1 / 30 < khz / self.high < 0.75)])
        return list(zip(self.share(values), map("{:.3g}".format, values), strict=True))


def number_axis(low: float, high: float, max_ticks: int = 5) -> Axis:
    decade = 10 ** np.floor(np.log10((high - low) / max_ticks))
    return Axis(low, high, next(k * decade for k in (1, 2, 5, 10) if k * decade * max_ticks >= high - low))


def axis_around(values: np.ndarray, min_span: float) -> Axis:
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0, 0)
    half = 0.55 * max(high - low, min_span)
    return number_axis((low + high) / 2 - half, (low + high) / 2 + half)


def time_axis(seconds: float) -> Axis:
    hours = 3600 * np.ceil(seconds / 3600 / _MAX_TICKS)
    return Axis(0, seconds, next(s for s in (*_CLOCK_STEPS_S, hours) if s * _MAX_TICKS >= seconds), clock)


def condense(values: np.ndarray, summarise: Callable[[np.ndarray], float]) -> np.ndarray:
    """At most `WIDTH` values, each of which stands for a run of them. NaN is a gap."""
    edges = np.linspace(0, len(values), 1 + min(WIDTH, len(values))).round().astype(int)
    runs = (run[~np.isnan(run)] for run in np.split(values, edges[1:-1]))
    return np.array([summarise(run) if len(run) else np.nan for run in runs])


def shading(spans: list[Span], time: Axis) -> str:
    """Marks those times across the chart's height."""
    edges = WIDTH * time.share(np.reshape(spans, (-1, 2)))
    boxes = dict.fromkeys(f"M{left:.0f} 0h{max(2, right - left):.0f}V{HEIGHT}H{left:.0f}z" for left, right in edges)
    return f'<path class="fault" d="{"".join(boxes)}"/>'


def line(values: np.ndarray, y: Axis) -> str:
    """Evenly spaced values across the chart, with gaps at NaN."""
    xs, ys = WIDTH * (np.arange(len(values)) + 0.5) / len(values), HEIGHT * (1 - y.share(values))
    known = np.flatnonzero(~np.isnan(values))
    joined = np.diff(known, prepend=-2) == 1
    steps = (f"{'L' if on else 'M'}{xs[i]:.1f} {ys[i]:.1f}h0" for i, on in zip(known, joined, strict=True))
    return f'<path class="line" d="{"".join(steps)}"/>'


def picture(shares: np.ndarray) -> str:
    """`(rows, columns)` values from 0 to 1 across the chart, the first row at the bottom."""
    source = data_url("image/png", _png(np.rint(shares[::-1] * (_SHADES - 1)).astype(np.uint8)))
    return f'<image width="{WIDTH}" height="{HEIGHT}" preserveAspectRatio="none" href="{source}"/>'


def chart(title: str, note: str, x: Axis, y: Axis, *marks: str) -> str:
    parts = []
    for share, label in y.ticks():
        level = HEIGHT * (1 - share)
        parts.append(f'<path class="grid" d="M-4 {level:.1f}H{WIDTH}"/>')
        parts.append(f'<text x="-8" y="{level + 4:.1f}" text-anchor="end">{label}</text>')
    for share, label in x.ticks():
        parts.append(f'<path class="grid" d="M{WIDTH * share:.1f} 0V{HEIGHT + 4}"/>')
        parts.append(f'<text x="{WIDTH * share:.1f}" y="{HEIGHT + 18}" text-anchor="middle">{label}</text>')
    box = f"{-LEFT} {-TOP} {LEFT + WIDTH + RIGHT} {TOP + HEIGHT + BOTTOM}"
    title = html.escape(title)
    return (
        f"<figure><figcaption><b>{title}</b> {html.escape(note)}</figcaption>"
        f'<svg viewBox="{box}" role="img" aria-label="{title}">{"".join([*parts, *marks])}</svg></figure>'
    )


def data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _png(shades: np.ndarray) -> bytes:
    anchors = np.linspace(0, _SHADES - 1, len(_COLOURS))
    palette = np.transpose([np.interp(range(_SHADES), anchors, part) for part in np.transpose(_COLOURS)])
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", shades.shape[1], shades.shape[0], 8, 3, 0, 0, 0),  # 8-bit palette
        b"PLTE" + palette.astype(np.uint8).tobytes(),
        b"IDAT" + zlib.compress(np.pad(shades, ((0, 0), (1, 0))).tobytes()),  # each row starts with 0
        b"IEND",
    )
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
