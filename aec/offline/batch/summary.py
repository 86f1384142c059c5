"""The table of a batch's results."""

import csv
import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from aec.media.outputs import Outputs, refusal
from aec.support.text import spreadsheet_text

NAMES = "summary.csv", "aec-summary.csv"  # the second if the user has a file under the first


@dataclass(frozen=True)
class Outcome:
    """A row of it. New columns go last, as programs may count them."""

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
    verdict: str | None = None
    codes: list[str] = dataclasses.field(default_factory=list)


def summary_path(out_dir: Path, overwrite: bool) -> Path:
    """Where the table may go without replacing a file of the user's."""
    for name in NAMES:
        if not (reason := refusal(out_dir / name, overwrite)):
            return out_dir / name
    raise FileExistsError(reason)


def write_summary(outcomes: Iterable[Outcome], path: Path, overwrite: bool) -> None:
    """With a byte-order mark, without which Excel misreads accents."""
    with (
        Outputs(overwrite=overwrite) as outputs,
        outputs.add(path).draft.open("w", encoding="utf-8-sig", newline="") as file,
    ):
        table = csv.writer(file)
        table.writerow(column.name for column in dataclasses.fields(Outcome))
        for outcome in outcomes:
            cells = (" ".join(cell) if isinstance(cell, list) else cell for cell in dataclasses.astuple(outcome))
            table.writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)
