"""`aec batch`: clean a folder of pairs."""

import contextlib
import dataclasses
import functools
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aec.cli import inputs, options
from aec.cli.terminal import announce_compiling, progress, replace_closed_streams, say, show, show_json, warn
from aec.config import MIN_SAMPLE_RATE, Config
from aec.offline.channels.selection import make_selection

if TYPE_CHECKING:
    from aec.offline.batch.summary import Outcome

TROUBLE = "failed", "unpaired"


@options.with_settings
def batch(
    in_dir: Annotated[Path, typer.Argument(metavar="IN_DIR", help="Holds the pairs, in subfolders too.")],
    out_dir: Annotated[Path, typer.Argument(metavar="OUT_DIR", help="Where to write the results.")],
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="How many pairs at once. By default, one to a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster, which sees the same paths.")
    ] = None,
    far_channel: inputs.FarChannelOption = None,
    mic_channel: inputs.MicChannelOption = None,
    far_track: inputs.FarTrackOption = None,
    mic_track: inputs.MicTrackOption = None,
    no_far: inputs.NoFarOption = False,
    rate: inputs.RateOption = None,
    channels: inputs.ChannelsOption = 1,
    *,
    settings: options.Settings,
    overwrite: options.OverwriteOption = False,
    json: options.JsonOption = False,
) -> None:
    """Clean every NAME_mic that has a NAME_far or NAME_lpb, and every file that holds both ends.

    It writes NAME_clean and a summary.csv. A second run skips what is finished. With --no-far, it takes
    every recording for a microphone, unless its name ends in _far, _lpb or _clean.

    \b
    Examples:
      aec batch calls cleaned
      aec batch interviews cleaned --no-far --jobs 4
    """
    from aec.media.atomic import check_writable
    from aec.media.outputs import tidy
    from aec.offline.batch import workers
    from aec.offline.batch.jobs import plan
    from aec.offline.batch.summary import NAMES, summary_path, write_summary

    config = inputs.make_config(settings, no_far)
    where = make_selection(far_channel, mic_channel, far_track, mic_track, rate, channels, no_far)
    todo, outcomes = plan(in_dir, out_dir, config, where, no_far, overwrite)
    out_dir.mkdir(parents=True, exist_ok=True)
    check_writable(summary_path(out_dir, overwrite))  # before hours of work
    for outcome in outcomes:
        _report(outcome)
    if todo and scheduler:
        results = workers.on_cluster(todo, scheduler)
    else:
        results = workers.on_this_machine(todo, jobs or workers.cores(), functools.partial(_compile, config))
    with contextlib.closing(results), progress("Cleaning") as advance:
        for done, outcome in enumerate(results, 1):
            outcomes.append(outcome)
            say(f"{done} of {len(todo)}: {_words(outcome.verdict or outcome.status)}: {outcome.mic}")
            _report(outcome)
            advance(done / len(todo))
    outcomes.sort(key=lambda outcome: outcome.mic)
    write_summary(outcomes, table := summary_path(out_dir, overwrite), overwrite)
    if table.name != NAMES[0]:
        warn(f"{out_dir / NAMES[0]} is not as `aec batch` wrote it, so it stays, and the summary went to {table}.")
    for folder in {job.out.parent for job in todo}:  # a worker may have been killed
        tidy(folder)
    counts = Counter(outcome.status for outcome in outcomes)
    if json:
        show_json([dataclasses.asdict(outcome) for outcome in outcomes])
    else:
        if verdicts := Counter(outcome.verdict for outcome in outcomes if outcome.verdict):
            show(f"Verdicts: {_counted(verdicts)}.")
        show(f"{_counted(counts)}. See {table}")
    if counts.keys() & TROUBLE:
        raise typer.Exit(1)


def _compile(config: Config) -> None:
    """For the first worker, so that the others need not."""
    from aec.canceller import EchoCanceller

    replace_closed_streams()
    announce_compiling()
    EchoCanceller(MIN_SAMPLE_RATE, config)


def _words(code: str) -> str:
    return code.replace("_", " ")


def _counted(counts: Counter) -> str:
    return ", ".join(f"{count} {_words(code)}" for code, count in counts.items())


def _report(outcome: "Outcome") -> None:
    if outcome.ends and outcome.status == "cleaned":
        say(outcome.ends)
    if outcome.status in TROUBLE:
        say(f"Error: {outcome.message}")
    elif outcome.message and outcome.status != "skipped":
        warn(outcome.message)
