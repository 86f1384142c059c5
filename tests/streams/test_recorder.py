"""Recordings and dumps."""

import io
import os
import time

import numpy as np
import pytest
import soundfile

from aec.streams import recorder

RATE = 8000
NOISE = np.random.default_rng(0).uniform(-1, 1, (RATE, 3)).astype(np.float32)


def dump_to(folder, frames, **options):
    dump = recorder.Dump(folder, RATE, far_channels=2, **options)
    dump.start()
    for block in np.array_split(NOISE[:frames], 7):
        dump.write(block[:, :2], block[:, 2:])
    return dump


def record(path, frames):
    take = recorder.Recorder(path, RATE, 3)
    take.start()
    take.write(NOISE[:frames])
    take.close()
    return take.path


@pytest.mark.parametrize("background", [False, True])
def test_dumps_to_one_folder_each_hold_both_ends_exactly(tmp_path, background):
    dumps = {frames: dump_to(tmp_path / "new/folder", frames, background=background) for frames in (RATE, 100, 7)}
    for frames, dump in dumps.items():
        dump.close()
        far, mic = (soundfile.read(path, dtype="float32")[0] for path in dump.paths.values())
        assert np.array_equal(np.c_[far, mic], NOISE[:frames]) and not dump.failure
    assert {dump.path.name for dump in dumps.values()} == {"folder", "2", "3"}


@pytest.mark.parametrize("name", ["far.wav", "mic.wav"])
def test_a_dump_passes_over_the_users_files_and_says_where_it_went(tmp_path, caplog, name):
    for mine in name, "2":
        (tmp_path / mine).write_text("mine")
    dump_to(tmp_path, 7).close()
    assert {path.name for path in tmp_path.iterdir()} == {name, "2", "3"} and str(tmp_path / "3") in caplog.text
    assert (tmp_path / name).read_text() == "mine"


def test_a_second_take_gets_a_number(tmp_path):
    (tmp_path / "take.wav").touch()
    takes = [record(tmp_path / "take.wav", frames) for frames in (10, 20, 30)]
    assert {path.name: soundfile.info(path).frames for path in takes} == {
        "take.wav": 10,
        "take-2.wav": 20,
        "take-3.wav": 30,
    }


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")
def test_only_the_user_may_read_them(tmp_path):
    (tmp_path / "empty.wav").touch(0o644)
    dump_to(tmp_path / "dump", 7).close()
    record(tmp_path / "empty.wav", 7), record(tmp_path / "new.wav", 7)
    assert [path.stat().st_mode & 0o77 for path in tmp_path.rglob("*")] == [0] * 5


def test_a_file_in_the_place_of_the_folder_is_named(tmp_path):
    (tmp_path / "file").touch()
    for start in lambda: dump_to(tmp_path / "file", 7), lambda: record(tmp_path / "file/take.wav", 7):
        with pytest.raises(OSError, match=r"file.* cannot be written"):
            start()


def test_a_recording_past_4_gib_has_a_header_that_opens():
    header = recorder.wav_header(RATE, 2, 1 << 30)
    assert len(header) == len(recorder.wav_header(RATE, 2, 0))
    assert soundfile.info(io.BytesIO(header + bytes(800))).format == "RF64"


def test_a_stuck_disk_never_blocks_the_writer_and_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "CLOSE_TIMEOUT_S", 0.01)
    monkeypatch.setattr(recorder.Recorder, "_put", lambda *_: time.sleep(3600))
    stuck = recorder.Recorder(tmp_path / "out.wav", RATE, 1)
    stuck.start()
    for _ in range(2 * recorder.MAX_BACKLOG_S):
        stuck.write(np.zeros((RATE, 1), np.float32))
    stuck.close()
    assert "out.wav" in stuck.failure and "too slow" in stuck.failure
