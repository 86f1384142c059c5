"""Whatever goes wrong ends in one plain line."""

import pytest


def test_a_files_name_cannot_steer_the_terminal(folder, command):
    result = command("process", "far.wav", "gone\x1b[2J\n.wav", "out.wav")
    assert result.status == 1
    assert r"gone\x1b[2J\n.wav does not exist" in result.err


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError(), "Error: There is not enough memory."),
        (PermissionError(13, "Permission denied", "a.wav"), "Error: a.wav: Permission denied."),
        (ImportError("Install the extra."), "Error: Install the extra."),
    ],
)
def test_a_failure_that_the_user_can_mend_has_no_traceback(error, words, command, monkeypatch):
    def fail(_):
        raise error

    monkeypatch.setattr("aec.cli.app.make_app", fail)
    result = command()
    assert (result.status, result.err[: len(words)], result.err.count("\n")) == (1, words, 1)
