"""`aec paper`: reproduce the paper's figures."""

from pathlib import Path
from typing import Annotated

import typer

from aec.cli import options
from aec.cli.terminal import progress, say, show, show_json

MAX_FILES, MAX_FILE_SECONDS = 300, 60


def paper(
    out_dir: Annotated[Path, typer.Argument(metavar="OUT_DIR", help="Where to write the figures.")],
    speech: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder of speech to use, in place of the shipped voices.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A small version: 128 taps and 3 short trials.")] = False,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Picks the paths, noise and excerpts.")] = 0,
    overwrite: options.OverwriteOption = False,
    json: options.JsonOption = False,
) -> None:
    """Reproduce the paper's eight figures, each as a PNG and a CSV."""
    from aec import example
    from aec.media.folders import read_sounds
    from aec.media.outputs import Outputs
    from aec.paper.experiments import QUICK, RATE, Experiments, Scale
    from aec.paper.figures import as_csv, as_png

    if speech is None:
        voices = [example.speech("far", rate=RATE), example.speech("near", rate=RATE)]
    else:
        voices = read_sounds(speech, RATE, MAX_FILES, MAX_FILE_SECONDS)
    makers, written = Experiments(QUICK if quick else Scale(), voices, seed).figures(), []
    with Outputs(overwrite=overwrite) as outputs, progress("Simulating") as advance:
        outputs.make_folder(out_dir)
        for number, make in enumerate(makers, 1):
            figure = make()
            for suffix, content in (".png", as_png(figure)), (".csv", as_csv(figure)):
                written.append(out_dir / f"{figure.name}{suffix}")
                outputs.add(written[-1]).draft.write_bytes(content)
            say(f"Figure {number} of {len(makers)}: {figure.title}")
            advance(number / len(makers))
    if json:
        show_json(written)
    else:
        show(f"Wrote {len(makers)} figures to {out_dir}")
