"""How often the verdict of `aec process` is wrong on real recordings, going by AECMOS's score for echo.

    python benchmarks/verdicts.py FOLDER...

Each folder holds pairs named as for `aec batch`. Besides the default, two weaker settings provide failures.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import soundfile
from clips import Clip, recordings
from judges import aecmos
from markdown_table import print_table

import aec

SETTINGS = {
    "default": aec.Config(),
    "filter alone": aec.Config(suppress=False),
    "filter of 16 taps": aec.Config(algorithm="de-iml-apa", taps=16, suppress=False),
}
GOOD, BAD = 4.0, 3.0  # scores for echo. Between them, either verdict is fair
VERDICTS = "clean", "no_echo", "unsure", "echo_left", "talker_harmed"


def judged(clip: Clip, config: aec.Config, folder: Path) -> tuple[str, str]:
    """What AECMOS makes of the result, and the verdict."""
    far, mic, out = (folder / f"{name}.wav" for name in ("far", "mic", "out"))
    soundfile.write(far, clip.far, clip.rate, "FLOAT")
    soundfile.write(mic, clip.mic, clip.rate, "FLOAT")
    verdict = aec.process_file(far, mic, out, config=config).verdict
    if clip.kind == "nearend":
        return "no far end", verdict
    score = aecmos(clip.far, clip.mic, soundfile.read(out)[0], clip.rate, "st" if clip.kind == "farend" else "dt")[0]
    return f"{GOOD} or more" if score >= GOOD else f"under {BAD}" if score < BAD else "between", verdict


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+")
    clips = [clip for folder in parser.parse_args().folders for clip in recordings(folder)]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, config in SETTINGS.items():
            counts = Counter(judged(clip, config, Path(folder)) for clip in clips)
            for truth in sorted({truth for truth, _ in counts}):
                rows.append([name, truth, *(counts[truth, verdict] for verdict in VERDICTS)])
    print_table("Verdicts", ("Settings", "AECMOS echo", *VERDICTS), rows)


if __name__ == "__main__":
    main()
