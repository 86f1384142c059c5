"""Recordings and dumps."""

import io
import time

import numpy as np
import pytest
import soundfile

from aec.streams import recorder

RATE = 8000
NOISE = np.random.default_rng(0).uniform(-1, 1, (RATE, 3)).astype(np.float32)


def test_a_dump_holds_both_ends_exactly_and_replaces_an_earlier_one(tmp_path):
    for frames in RATE, 100:
        dump = recorder.Dump(tmp_path / "new/folder", RATE, far_channels=2)
        dump.start()
        for block in np.array_split(NOISE[:frames], 7):
            dump.write(block[:, :2], block[:, 2:])
        dump.close()
        far, mic = (soundfile.read(path, dtype="float32")[0] for path in dump.paths.values())
        assert np.array_equal(np.c_[far, mic], NOISE[:frames]) and not dump.failure


@pytest.mark.parametrize("name", ["far.wav", "mic.wav"])
@pytest.mark.parametrize("kind", ["WAV", "RF64", "text"])
def test_a_file_that_we_did_not_record_is_refused(tmp_path, name, kind):
    path = tmp_path / name
    path.write_text("notes") if kind == "text" else soundfile.write(path, NOISE, RATE, "FLOAT", format=kind)
    with pytest.raises(ValueError, match=f"{name} exists, and aec did not record it"):
        recorder.Dump(tmp_path, RATE)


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
