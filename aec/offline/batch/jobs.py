"""Cleaning a folder of pairs: what there is to do, what is already done, and the table of results."""

import contextlib
import csv
import dataclasses
import hashlib
import io
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from aec import __version__
from aec.config import Config
from aec.media.decoding.decoder import open_first, parts_of
from aec.media.encoder import can_write
from aec.media.folders import VIDEO_SUFFIXES
from aec.media.source import Source
from aec.media.whole_file import whole_file
from aec.offline.batch.pairs import Contents, Pair, find_microphones, find_pairs, name_of
from aec.offline.channels.assignment import NoEndsError
from aec.offline.channels.selection import Selection
from aec.offline.process import process_files
from aec.support.text import explain, spreadsheet_text

RECEIPTS = ".aec-done"  # a folder beside the outputs, which says what each was made from
FIGURES = "seconds", "delay_ms", "drift_ppm", "echo_removed_db", "ends"


@dataclass(frozen=True)
class Outcome:
    """A row of summary.csv."""

    status: Literal["cleaned", "skipped", "failed", "unpaired", "ignored"]
    mic: str
    far: str = ""
    out: str = ""
    seconds: float | None = None
    delay_ms: float | None = None
    drift_ppm: float | None = None
    echo_removed_db: float | None = None
    message: str = ""
    ends: str = ""


@dataclass(frozen=True)
class Job:
    """Its paths are absolute, as a worker may stand in another folder."""

    pair: Pair
    out: Path
    config: Config
    selection: Selection

    def run(self) -> Outcome:
        """A failure that the user can mend is an outcome like any other."""
        try:
            origin = self._origin()
            self._receipt.parent.mkdir(parents=True, exist_ok=True)
            summary = process_files(
                *self.pair, self.out, self.config, selection=self.selection._replace(distinct=True)
            ).summary
            result = {name: getattr(summary, name) for name in FIGURES} | {"message": " ".join(summary.warnings)}
            with whole_file(self._receipt) as draft:
                draft.write_text(json.dumps({"origin": origin, "size": self.out.stat().st_size, "result": result}))
            return self._outcome("cleaned", **result)
        except NoEndsError as error:
            return Outcome("ignored", str(self.pair.mic), message=str(error))
        except (ValueError, OSError, MemoryError) as error:
            return self.failure(explain(error))

    def earlier_outcome(self) -> Outcome | None:
        """If the output is there, and was made from these inputs with these settings."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            receipt = json.loads(self._receipt.read_text())
            if receipt["origin"] == self._origin() and receipt["size"] == self.out.stat().st_size:
                return self._outcome("skipped", **receipt["result"])
        return None

    def failure(self, message: str) -> Outcome:
        return Outcome("failed", str(self.pair.mic), str(self.pair.far or ""), message=message)

    def _outcome(self, status: Any, **result: Any) -> Outcome:
        return Outcome(status, str(self.pair.mic), str(self.pair.far or ""), str(self.out), **result)

    @property
    def _receipt(self) -> Path:
        return self.out.parent / RECEIPTS / f"{hashlib.sha256(ascii(self.out.name).encode()).hexdigest()[:24]}.json"

    def _origin(self) -> dict[str, Any]:
        inputs = [[path.stat().st_size, path.stat().st_mtime_ns] for path in self.pair if path]
        config = dataclasses.asdict(self.config)
        return {"inputs": inputs, "config": config, "places": json.dumps(self.selection), "version": __version__}


def plan(
    in_dir: Path, out_dir: Path, config: Config, selection: Selection, no_far: bool
) -> tuple[list[Job], list[Outcome]]:
    """The jobs still to run, the longest first, and the outcomes that are known without running any."""
    in_dir, out_dir = in_dir.absolute(), out_dir.absolute()
    contents = Contents(find_microphones(in_dir)) if no_far else find_pairs(in_dir)
    if no_far and not contents.pairs:
        raise ValueError(f"{in_dir} holds no recordings of a microphone.")
    known = [Outcome("unpaired", str(path), message=reason) for path, reason in contents.unpaired.items()]
    pairs = list(contents.pairs)
    for path in contents.others:
        if reason := _why_not_both_ends(Source(path, raw=selection.raw)):
            message = f"{path} was left out, as its name ends in neither _mic, _far nor _lpb. {reason}"
            known.append(Outcome("ignored", str(path), message=message))
        else:
            pairs.append(Pair(path, path))
    if not pairs and not contents.unpaired:
        raise ValueError(
            f"{in_dir} holds no recordings named like NAME_mic.wav with NAME_far.wav or NAME_lpb.wav, "
            "and none with both ends in it. To remove only noise, add --no-far."
        )
    jobs = []
    taken: set[str] = set()
    for pair in pairs:
        job = Job(pair, _output(pair, out_dir / pair.mic.parent.relative_to(in_dir), taken), config, selection)
        if outcome := job.earlier_outcome():
            known.append(outcome)
        else:
            jobs.append(job)
    return sorted(jobs, key=lambda job: -(job.pair.mic.exists() and job.pair.mic.stat().st_size)), known


def _why_not_both_ends(source: Source) -> str:
    """By its header alone. Empty if it may hold them."""
    try:
        with open_first(source, parts_of(source)) as reader:
            return "It has only one channel." * (reader.tracks == reader.form.channels == 1)
    except (ValueError, OSError) as error:
        return explain(error)


def _output(pair: Pair, folder: Path, taken: set[str]) -> Path:
    """A name that is not yet `taken`, in the microphone's format or the nearest that can be written."""
    suffix = pair.mic.suffix
    if not can_write(pair.mic):
        suffix = ".mkv" if suffix.lower() in VIDEO_SUFFIXES else ".wav"
    out = folder / f"{name_of(pair.mic)}_clean{suffix}"
    if pair.far in (pair.mic, None) and str(out).casefold() in taken:
        out = folder / f"{pair.mic.name}_clean{suffix}"
    taken.add(str(out).casefold())
    return out


def summary_csv(outcomes: Iterable[Outcome]) -> bytes:
    """With a byte-order mark, without which Excel misreads accents."""
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(field.name for field in dataclasses.fields(Outcome))
    for outcome in outcomes:
        table.writerow(
            spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in dataclasses.astuple(outcome)
        )
    return text.getvalue().encode("utf-8-sig")
