"""Echo removed and talker kept, beside AEC3 and Speex, on a folder of recordings (see `clips.py`), as Markdown."""

import argparse
import sys
from collections import Counter, defaultdict
from pathlib import Path

import gain
import judges
import numpy as np
from clips import KINDS, Clip, recordings
from engines import ENGINES, Engine
from markdown_table import print_table
from pystoi import stoi

from aec import example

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
        "far_vad": 100 * judges.speech_flags(out, rate).mean(),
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
    clips = recordings(options.folder, options.unlabelled)
    counts = ", ".join(f"{count} {kind}" for kind, count in Counter(clip.kind for clip in clips).items())
    rows = (row(*ENGINES[name], clips, options.clips) for name in options.engine)
    print_table(f"Means over {len(clips)} recordings ({counts})", ["", *COLUMNS.values()], rows)
    print(
        "MOS is AECMOS, a model's prediction of listeners' scores from 1 to 5, not a listening test. With the far "
        "end alone, MOS and ERLE are of each recording's second half, and STOI is of a synthetic talker added "
        "there at the echo's level. Higher is better, but for the VAD."
    )
    print_table(f"Gain control: the talker's level in dBFS, from {gain.SETTLING_S} s on", gain.HEADINGS, gain.rows())
    print(f"`gain_control` adds {gain.time_added():.1%} of processor time.")


if __name__ == "__main__":
    main()
