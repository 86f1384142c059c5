"""Noise removed and talker kept by `denoise`, beside the noise suppressors that people chain after us, as Markdown.

Each take mixes a talker from SPEECH with a noise from NOISE: alone, and then with the echo of the demo's call.
"""

import argparse
from pathlib import Path

import numpy as np
import peers
from clips import excerpt
from engines import ENGINES, Engine, aligned, ours
from markdown_table import print_table
from pystoi import stoi
from speechmos import dnsmos

import aec
from aec import example

RATE, LEVEL = 16000, 0.05
LEAD_IN_S = 4  # before the talker starts. It is not judged
RATIOS_DB = 0, 6, 12  # of talker to noise
HEADINGS = "", "DNSMOS: overall", "talker", "background", "STOI", "STOI in a call"

_rnnoise = aligned(peers.rnnoise)
DENOISERS: dict[str, tuple[str, Engine]] = {
    "none": ("no processing", ENGINES["none"][1]),
    "aec": ("aec with `denoise`", ours(aec.Config(denoise=True))),
    "rnnoise": ("aec, then RNNoise", lambda far, mic, rate: _rnnoise(far, ENGINES["aec"][1](far, mic, rate), rate)),
    "webrtc": ("WebRTC", aligned(lambda far, mic, rate: peers.aec3(far, mic, rate, denoise=True))),
    "speex": ENGINES["speex"],
}


def score(engine: Engine, speech: Path, noises: Path, take: int) -> list[float]:
    call, judged = example.call(), slice(LEAD_IN_S * RATE, -RATE // 10)
    far, echo = call.far, call.echo
    talker = np.pad(LEVEL * excerpt(speech, take, len(far) - judged.start, RATE), (judged.start, 0))
    noise = LEVEL * excerpt(noises, take, len(far), RATE) * 10 ** (-RATIOS_DB[take % len(RATIOS_DB)] / 20)
    alone = engine(0 * far, np.clip(talker + noise, -1, 1), RATE)[judged]
    in_a_call = engine(far, np.clip(talker + noise + echo, -1, 1), RATE)[judged]
    opinion = dnsmos.run(np.clip(alone, -1, 1), RATE)
    clearness = (stoi(talker[judged], out, RATE) for out in (alone, in_a_call))
    return [opinion["ovrl_mos"], opinion["sig_mos"], opinion["bak_mos"], *clearness]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder of clean speech")
    parser.add_argument("noise", type=Path, help="a folder of noises")
    parser.add_argument("--engine", nargs="+", choices=DENOISERS, default=DENOISERS, help="print only these rows")
    parser.add_argument("--takes", type=int, default=18)
    options = parser.parse_args()

    def row(label: str, engine: Engine) -> list[str]:
        means = np.mean([score(engine, options.speech, options.noise, take) for take in range(options.takes)], axis=0)
        return [label, *(f"{mean:.2f}" for mean in means[:3]), *(f"{mean:.3f}" for mean in means[3:])]

    print_table(f"Means over {options.takes} takes", HEADINGS, (row(*DENOISERS[name]) for name in options.engine))


if __name__ == "__main__":
    main()
