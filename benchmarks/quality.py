"""Echo removed and talker kept, beside AEC3 and Speex, on a folder of recordings, as Markdown.

Pairs are named as for `aec batch`, and must start together. "farend", "doubletalk" or "nearend" in a name says who
talks, as in Microsoft's AEC Challenge.
"""

import argparse
import functools
import sys
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import judges
import numpy as np
import peers
import soundfile
import soxr
from markdown_table import print_table
from pystoi import stoi
from scipy.signal import correlate

import aec
from aec import example
from aec.offline.batch.pairs import find_pairs

Engine = Callable[[np.ndarray, np.ndarray, int], np.ndarray]

KINDS = "farend", "doubletalk", "nearend"
COLUMNS = {
    "far_mos": "Far end alone: echo MOS",
    "far_erle": "ERLE, dB",
    "far_vad": "VAD fires, %",
    "double_echo": "Double talk: echo MOS",
    "double_other": "other MOS",
    "barge_stoi": "Added talker: STOI",
    "near_mos": "Near end alone: MOS",
}
LONG_CLIP_S, LEAD_IN_S = (20, 15)  # the challenge's long double-talk clips open with single talk, which is not rated


class Clip(NamedTuple):
    name: str
    kind: str
    far: np.ndarray
    mic: np.ndarray
    rate: int


def ours(far: np.ndarray, mic: np.ndarray, rate: int, suppress: bool = True) -> np.ndarray:
    return aec.cancel(far=far, mic=mic, sample_rate=rate, config=aec.Config(suppress=suppress))


def aligned(peer: Engine) -> Engine:
    """The peers do not state their latency, so measure it and take it out."""

    @functools.cache
    def lag(rate: int) -> int:
        speech = example.speech("near", 4, rate)
        match = correlate(peer(np.zeros_like(speech), speech, rate), speech, method="fft")
        return int(match[len(speech) - 1 :][: rate // 20].argmax())

    return lambda far, mic, rate: np.pad(peer(far, mic, rate), (0, lag(rate)))[lag(rate) :]


ENGINES: dict[str, tuple[str, Engine]] = {
    "none": ("no canceller", lambda far, mic, rate: mic),
    "aec": ("aec", ours),
    "aec3": ("WebRTC AEC3", aligned(peers.aec3)),
    "speex": ("Speex with its preprocessor", aligned(peers.speex)),
    "aec-linear": ("aec, filter alone", functools.partial(ours, suppress=False)),
    "speex-linear": ("Speex, filter alone", aligned(functools.partial(peers.speex, suppress=False))),
}


def load(far_path: Path, mic_path: Path, unlabelled: str) -> Clip:
    """The first channel of each file, at the nearest rate that AECMOS has a model for."""
    (far, far_rate), (mic, mic_rate) = (soundfile.read(path, always_2d=True) for path in (far_path, mic_path))
    rate = min(judges.AECMOS_RATES, key=lambda rate: abs(rate - mic_rate))
    far, mic = soxr.resample(far[:, 0], far_rate, rate), soxr.resample(mic[:, 0], mic_rate, rate)
    length = min(len(far), len(mic))
    kind = next((kind for kind in KINDS if kind in mic_path.name.lower()), unlabelled)
    return Clip(mic_path.stem, kind, far[:length], mic[:length], rate)


def score(engine: Engine, clip: Clip) -> dict[str, float]:
    _, kind, far, mic, rate = clip
    out = engine(far, mic, rate)
    if kind == "nearend":
        return {"near_mos": judges.aecmos(far, mic, out, rate, "nst")[1]}
    if kind == "doubletalk":
        start = (len(mic) + LEAD_IN_S * rate) // 2 if len(mic) > LONG_CLIP_S * rate else 0
        echo, other = judges.aecmos(far[start:], mic[start:], out[start:], rate, "dt")
        return {"double_echo": echo, "double_other": other}
    half = len(mic) // 2
    talker = np.resize(example.speech("near", rate=rate), len(mic) - half) * mic.std() / example.SPEECH_RMS
    barged = engine(far, np.clip(mic + np.pad(talker, (half, 0)), -1, 1), rate)
    return {
        "far_mos": judges.aecmos(far[half:], mic[half:], out[half:], rate, "st")[0],
        "far_erle": judges.erle_db(mic[half:], out[half:], rate),
        "far_vad": judges.speech_percent(out, rate),
        "barge_stoi": stoi(talker, barged[half:], rate),
    }


def row(label: str, engine: Engine, clips: list[Clip], verbose: bool) -> list[str]:
    columns = defaultdict(list)
    for clip in clips:
        scores = score(engine, clip)
        if verbose:
            print(label, clip.name, *(f"{key}={value:.2f}" for key, value in scores.items()), file=sys.stderr)
        for column, value in scores.items():
            columns[column].append(value)
    return [label, *(f"{np.mean(columns[column]):.2f}" if columns[column] else "-" for column in COLUMNS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--engine", nargs="+", choices=ENGINES, default=ENGINES, help="print only these rows")
    parser.add_argument("--unlabelled", choices=KINDS, default="doubletalk", help="for a name that does not say")
    parser.add_argument("--clips", action="store_true", help="print each clip's scores on standard error")
    options = parser.parse_args()
    clips = [load(pair.far, pair.mic, options.unlabelled) for pair in find_pairs(options.folder).pairs]
    if not clips:
        parser.error(f"{options.folder} holds no NAME_mic with a NAME_far or NAME_lpb")
    counts = ", ".join(f"{count} {kind}" for kind, count in Counter(clip.kind for clip in clips).items())
    rows = (row(*ENGINES[name], clips, options.clips) for name in options.engine)
    print_table(f"Means over {len(clips)} recordings ({counts})", ["", *COLUMNS.values()], rows)
    print(
        "MOS is AECMOS, a model's prediction of listeners' scores from 1 to 5, not a listening test. With the far "
        "end alone, MOS and ERLE are of each recording's second half, and STOI is of a synthetic talker added "
        "there at the echo's level. Higher is better, but for the VAD."
    )


if __name__ == "__main__":
    main()
