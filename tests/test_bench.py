import json
import subprocess
import sys
from pathlib import Path

import pytest

import aec
from aec.cli.bench import cost
from aec.config import ALGORITHMS
from aec.config.presets import preset_names


def bench(*arguments):
    command = [sys.executable, "-m", "aec", "bench", "--seconds=1", *arguments]
    return subprocess.run(command, cwd=Path(aec.__file__).parent.parent, capture_output=True, text=True)


def test_a_sweep_measures_each_combination_once():
    rows = json.loads(
        bench("--json", "--algorithm=subband-iml-apa,de-iml-apa", "--taps=64,8192", "--no-suppress").stdout
    )
    assert [(row["algorithm"], row["taps"]) for row in rows] == [
        ("subband-iml-apa", None),
        ("de-iml-apa", 64),
        ("de-iml-apa", 8192),
    ]
    assert [row["latency_ms"] > 0 for row in rows] == [True, False, False]
    assert rows[2]["memory_mb"] - rows[1]["memory_mb"] > 4 * (8192 - 64) / 1e6
    for row in rows:
        assert (row["sample_rate"], row["block_samples"], row["deadline_us"]) == (16000, 160, 10000)
        assert 0 < row["block_median_us"] <= row["block_p99_us"] <= row["block_worst_us"]
        assert row["realtime_factor"] > row["deadline_us"] / row["block_worst_us"]


def test_the_table_has_a_row_under_its_headings():
    names, units, row, *_ = bench("--config=paper", "--rate=8000", "--block-ms=20").stdout.splitlines()
    assert len(names) == len(units) == len(row)
    assert row.split()[:4] + row.split()[8:10] == ["paper", "512", "4", "8000", "20000", "0.0"]


def test_by_default_every_algorithm_and_preset_is_measured(command, monkeypatch):
    monkeypatch.setattr(cost, "MIN_PROCESSOR_S", 1e-9)
    monkeypatch.setattr(cost, "_startup", lambda *_: (1.0, True))
    rows = json.loads(command("bench", "--seconds=1", "--json").out)
    assert tuple(row["algorithm"] for row in rows[:3]) == ALGORITHMS
    presets = {row["preset"]: row for row in rows if row["preset"]}
    assert sorted(presets) == preset_names()
    assert presets["light"]["memory_mb"] < presets["default"]["memory_mb"] < presets["large-room"]["memory_mb"]


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("--rate=16000,48k", "--rate takes whole numbers"),
        ("--rate=16000,48", "--rate must be a number from 8000"),
        ("--block-ms=nan", "--block-ms must be"),
        ("--seconds=1e9", "--seconds must be"),
        ("--algorithm=de-iml", "Did you mean 'de-iml-apa'?"),
        ("--mic=USB", "Add --device"),
    ],
)
def test_mistakes_are_refused_before_anything_is_measured(argument, words):
    result = bench(argument)
    assert (result.returncode, result.stdout) == (1, "")
    assert words in result.stderr and "Traceback" not in result.stderr
