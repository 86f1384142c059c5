import csv
import json
import os
import signal
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import soundfile
from helpers import RATE, import_optional, reduction_db

from aec import Config
from aec.offline.batch import jobs, workers
from aec.offline.batch.pairs import find_pairs
from aec.offline.channels.selection import Selection
from aec.support.text import spreadsheet_text


def add(call, *names):
    for name in map(Path, names):
        name.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(name, call.mic if "_mic" in name.name.lower() else call.far, RATE)


def statuses(out_dir="out", name="summary.csv"):
    with Path(out_dir, name).open(encoding="utf-8-sig", newline="") as file:
        return {Path(row["mic"]).name: row["status"] for row in csv.DictReader(file)}


def test_pairs_are_found_by_name_within_a_folder(tmp_path):
    names = "a_mic.wav a_far.flac B_MIC.WAV b_Lpb.mp3 sub/a_mic.ogg sub/a_lpb.wav sub/b_far.wav a_clean.wav"
    for name in f"{names} ._a_mic.wav c_mic.wav c_far.wav c_lpb.wav song.wav a_mic.txt".split():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    found = find_pairs(tmp_path)
    pairs = {(far.name, mic.name) for far, mic in found.pairs}
    assert pairs == {("a_far.flac", "a_mic.wav"), ("b_Lpb.mp3", "B_MIC.WAV"), ("a_lpb.wav", "a_mic.ogg")}
    assert {path.name for path in found.unpaired} == {"b_far.wav", "c_mic.wav", "c_far.wav", "c_lpb.wav"}
    assert found.others == [tmp_path / "song.wav"]


def test_bad_files_are_reported_the_rest_go_on_and_a_second_run_skips_them(call, folder, command):
    add(call, "in/é_mic.wav", "in/é_far.wav", "in/deep/b_MIC.flac", "in/deep/b_lpb.wav", "in/c_far.wav", "in/d_mic.wav")
    Path("in/c_mic.wav").write_text("not audio")
    first = command("batch", "in", "out")
    assert first.status == 1 and "c_mic.wav cannot be read" in first.err and "has no d_far" in first.err
    assert statuses() == {
        "é_mic.wav": "cleaned",
        "b_MIC.flac": "cleaned",
        "c_mic.wav": "failed",
        "d_mic.wav": "unpaired",
    }
    assert reduction_db(call.mic, soundfile.read("out/deep/b_clean.flac")[0], 3, 9.5) > 30

    written = Path("out/é_clean.wav").stat().st_mtime_ns
    add(call, "in/c_mic.wav", "in/d_far.wav", "in/deep/b_lpb.wav")
    second = command("batch", "in", "out", "--json")
    assert second.status == 0
    assert statuses() == {
        "é_mic.wav": "skipped",
        "b_MIC.flac": "cleaned",
        "c_mic.wav": "cleaned",
        "d_mic.wav": "cleaned",
    }
    assert Path("out/é_clean.wav").stat().st_mtime_ns == written
    assert [row["delay_ms"] for row in json.loads(second.out)] == pytest.approx([40] * 4, abs=1)


def test_other_settings_are_not_taken_for_finished_work(call, folder, command):
    add(call, "in/a_mic.wav", "in/a_far.wav")
    for options, status in ([], "cleaned"), ([], "skipped"), (["--no-suppress"], "cleaned"):
        assert command("batch", "in", "in", *options).status == 0
        assert statuses("in") == {"a_mic.wav": status}


def test_only_what_a_batch_wrote_is_replaced(call, folder, command):
    add(call, *(f"in/{name}_{role}.wav" for name in "abc" for role in ("mic", "far")), "in/a_clean.wav")
    Path("in/summary.csv").write_text("my,notes")
    command("batch", "in", "in", "--jobs", 1)
    add(call, "in/b_clean.wav")  # edited since, and just as long
    os.utime("in/c_clean.wav", (0, 0))  # as in a copy of the folder
    mine = {path: path.read_bytes() for path in map(Path, ("in/a_clean.wav", "in/b_clean.wav", "in/summary.csv"))}
    result = command("batch", "in", "in", "--jobs", 1, "--no-suppress")
    assert {path: path.read_bytes() for path in mine} == mine
    assert result.status == 1 and "aec-summary.csv" in result.out and "a_clean.wav was not written by" in result.err
    assert statuses("in", "aec-summary.csv") == {"a_mic.wav": "failed", "b_mic.wav": "failed", "c_mic.wav": "cleaned"}
    assert command("batch", "in", "in", "--jobs", 1, "--no-suppress", "--overwrite").status == 0
    assert statuses("in") == {"a_mic.wav": "cleaned", "b_mic.wav": "cleaned", "c_mic.wav": "skipped"}


def test_every_file_and_folder_that_cannot_be_used_gets_a_row(call, folder, command, monkeypatch):
    add(call, "in/a_mic.wav", "in/a_far.wav", "in/locked/b_mic.wav", "in/strange.wav", "in/c_far.wav")
    for name, target in {"linked": "locked", "unplugged": "absent", "c_mic.wav": "c_mic.wav"}.items():
        Path("in", name).symlink_to(target)

    def scandir(path, scandir=os.scandir):  # permissions would not stop root
        if str(path).endswith("locked"):
            raise PermissionError(13, "Permission denied", path)
        return scandir(path)

    monkeypatch.setattr(os, "scandir", scandir)
    monkeypatch.setattr(jobs, "open_first", lambda *_: [][0])
    assert command("batch", "in", "out", "--jobs", 1).status == 1
    ignored = dict.fromkeys(["linked", "unplugged", "strange.wav"], "ignored")
    assert statuses() == {"a_mic.wav": "cleaned", "locked": "failed", "c_mic.wav": "failed"} | ignored


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    def pool(count, *_):
        raise RuntimeError(count)

    monkeypatch.setattr(workers, "ProcessPoolExecutor", pool)
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    with pytest.raises(RuntimeError, match="61"):
        next(workers.on_this_machine([None] * 200, 128, print))


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@SUM(A1)", " =x"])
def test_a_name_is_no_formula(name):
    assert spreadsheet_text(name) == f"'{name}"


def test_a_folder_without_pairs_is_refused(folder, command):
    for name in ".", "absent":
        result = command("batch", name, "out")
        assert result.status == 1 and not Path("out").exists()


def test_a_cluster_finishes_although_a_worker_is_killed_half_way(call, folder, command):
    distributed = import_optional("distributed")
    add(call, *(f"in/{n}_{role}.wav" for n in range(10) for role in ("mic", "far")))
    done_at_kill = []

    def kill(pid):
        deadline = time.monotonic() + 120
        while len(list(folder.glob("out/*_clean.wav"))) < 3 and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(pid, signal.SIGKILL)
        done_at_kill.append(len(list(folder.glob("out/*_clean.wav"))))

    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        killer = threading.Thread(target=kill, args=[cluster.workers[0].pid])
        killer.start()
        result = command("batch", "in", "out", "--scheduler", cluster.scheduler_address)
        killer.join()
    assert result.status == 0 and 3 <= done_at_kill[0] < 10
    assert list(statuses().values()) == ["cleaned"] * 10
    for n in range(10):
        assert reduction_db(call.mic, soundfile.read(f"out/{n}_clean.wav")[0], 3, 9.5) > 30
    assert not list(folder.glob("out/*.part"))


def test_a_scheduler_that_goes_away_is_blamed_in_the_rows(call, folder):
    distributed = import_optional("distributed")
    add(call, *(f"in/{n}_{role}.wav" for n in range(10) for role in ("mic", "far")))
    todo, _ = jobs.plan(Path("in"), Path("out"), Config(), Selection(), False, False)
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with (
        import_optional("dask").config.set({"distributed.comm.timeouts.connect": "1s"}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
    ):
        outcomes = workers.on_cluster(todo, cluster.scheduler_address)
        assert next(outcomes).status == "cleaned"
        cluster.sync(cluster.scheduler.close)
        messages = [outcome.message for outcome in outcomes if outcome.status == "failed"]
    assert messages and all(message.startswith("The scheduler at") for message in messages)
