"""The table of a batch's results."""

import csv
import dataclasses
import io
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from aec.support.text import spreadsheet_text

NAMES = "summary.csv", "aec-summary.csv"  # the second if the user has a file under the first
_COLUMNS_OF_0_1 = "status,mic,far,out,seconds,delay_ms,drift_ppm,echo_removed_db,message,ends"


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


def summary_path(out_dir: Path) -> Path:
    """Where the table may go without replacing a file of the user's."""
    for name in NAMES:
        if not os.path.lexists(path := out_dir / name) or _is_summary(path):
            return path
    raise FileExistsError(f"{out_dir} holds a {' and an '.join(NAMES)} of your own. Choose another OUT_DIR.")


def summary_csv(outcomes: Iterable[Outcome]) -> bytes:
    """With a byte-order mark, without which Excel misreads accents."""
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(_columns())
    for outcome in outcomes:
        cells = (" ".join(cell) if isinstance(cell, list) else cell for cell in dataclasses.astuple(outcome))
        table.writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue().encode("utf-8-sig")


def _columns() -> list[str]:
    return [column.name for column in dataclasses.fields(Outcome)]


def _is_summary(path: Path) -> bool:
    """By its heading. One to which the user has added a column is theirs."""
    if not path.is_file():
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.readline(1000).strip() in (",".join(_columns()), _COLUMNS_OF_0_1)
