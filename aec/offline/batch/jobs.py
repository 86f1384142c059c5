"""Cleaning a folder of pairs: what there is to do, and what is already done."""

import contextlib
import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aec import __version__
from aec.config import Config
from aec.media.decoding.decoder import open_first, parts_of
from aec.media.encoder import can_write
from aec.media.folders import VIDEO_SUFFIXES
from aec.media.outputs import Outputs
from aec.media.receipts import Receipt
from aec.media.source import Source
from aec.offline.batch.pairs import Pair, find_microphones, find_pairs, name_of
from aec.offline.batch.summary import Outcome
from aec.offline.channels.assignment import NoEndsError
from aec.offline.channels.selection import Selection
from aec.support.text import explain

FIGURES = "seconds", "delay_ms", "drift_ppm", "echo_removed_db", "ends", "verdict", "codes"


@dataclass(frozen=True)
class Job:
    """Its paths are absolute, as a worker may stand in another folder."""

    pair: Pair
    out: Path
    config: Config
    selection: Selection
    overwrite: bool

    def run(self) -> Outcome:
        """A failure is an outcome like any other."""
        from aec.offline.pair.clean import clean  # which only a worker needs

        try:
            with Outputs(filter(None, self.pair), overwrite=self.overwrite) as outputs:
                origin, selection = self._origin(), self.selection
                self.out.parent.mkdir(parents=True, exist_ok=True)  # for good, as other workers may need it
                far, mic = Source(self.pair.far) if self.pair.far else None, Source(self.pair.mic)
                cleaned = clean(far, mic, outputs.add(self.out), self.config, selection).result
                result = {name: getattr(cleaned, name) for name in FIGURES} | {"message": " ".join(cleaned.warnings)}
                outputs.notes[self.out] = {"origin": origin, "result": result}
            return self._outcome("cleaned", **result)
        except NoEndsError as error:
            return Outcome("ignored", str(self.pair.mic), message=str(error))
        except Exception as error:
            return self.failure(_reason(self.pair.mic, error))

    def earlier_outcome(self) -> Outcome | None:
        """If the output is there, and was made from these inputs with these settings."""
        with contextlib.suppress(OSError, KeyError, TypeError):
            if (note := Receipt(self.out).note()) and note["origin"] == self._origin():
                return self._outcome("skipped", **note["result"])
        return None

    def failure(self, message: str) -> Outcome:
        return Outcome("failed", str(self.pair.mic), str(self.pair.far or ""), message=message)

    def size(self) -> int:
        """The microphone's bytes, as a measure of the work."""
        with contextlib.suppress(OSError):
            return self.pair.mic.stat().st_size
        return 0

    def _outcome(self, status: Any, **result: Any) -> Outcome:
        return Outcome(status, str(self.pair.mic), str(self.pair.far or ""), str(self.out), **result)

    def _origin(self) -> dict[str, Any]:
        inputs = [[path.stat().st_size, path.stat().st_mtime_ns] for path in self.pair if path]
        config = dataclasses.asdict(self.config)
        return {"inputs": inputs, "config": config, "places": json.dumps(self.selection), "version": __version__}


def plan(
    in_dir: Path, out_dir: Path, config: Config, selection: Selection, no_far: bool, overwrite: bool
) -> tuple[list[Job], list[Outcome]]:
    """The jobs still to run, the longest first, and the outcomes that are known without running any."""
    in_dir, out_dir = in_dir.absolute(), out_dir.absolute()
    contents = find_microphones(in_dir) if no_far else find_pairs(in_dir)
    known = [Outcome("unpaired", str(path), message=reason) for path, reason in contents.unpaired.items()]
    known += [Outcome("failed", str(path), message=reason) for path, reason in contents.unreadable.items()]
    known += [Outcome("ignored", str(path), message=reason) for path, reason in contents.links.items()]
    if no_far and not contents.pairs and not known:
        raise ValueError(f"{in_dir} holds no recordings of a microphone.")
    pairs = list(contents.pairs)
    for path in contents.others:
        if reason := _why_not_both_ends(Source(path, raw=selection.raw)):
            message = f"{path} was left out, as its name ends in neither _mic, _far nor _lpb. {reason}"
            known.append(Outcome("ignored", str(path), message=message))
        else:
            pairs.append(Pair(path, path))
    if not (pairs or contents.unpaired or contents.unreadable or contents.links):
        raise ValueError(
            f"{in_dir} holds no recordings named like NAME_mic.wav with NAME_far.wav or NAME_lpb.wav, "
            "and none with both ends in it. To remove only noise, add --no-far."
        )
    jobs = []
    taken: set[str] = set()
    for pair in pairs:
        out = _output(pair, out_dir / pair.mic.parent.relative_to(in_dir), taken)
        job = Job(pair, out, config, selection, overwrite)
        if outcome := job.earlier_outcome():
            known.append(outcome)
        else:
            jobs.append(job)
    return sorted(jobs, key=Job.size, reverse=True), known


def _why_not_both_ends(source: Source) -> str:
    """By its header alone. Empty if it may hold them."""
    try:
        with open_first(source, parts_of(source)) as reader:
            return "It has only one channel." * (reader.tracks == reader.form.channels == 1)
    except Exception as error:
        return _reason(source.path, error)


def _reason(path: Path, error: Exception) -> str:
    """Our own errors name their file. A decoder that trips over a strange one may raise anything."""
    return explain(error) if isinstance(error, ValueError | OSError | MemoryError) else f"{path} failed with {error!r}."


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
