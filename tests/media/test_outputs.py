"""What a run may replace, who may read it, and that a run which fails changes nothing."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import contents

from aec.media import outputs as module
from aec.media.live_wav import wav_header
from aec.media.outputs import Outputs, refusal, tidy
from aec.media.receipts import FOLDER, Receipt

A, B, SOURCE = map(Path, ("a.wav", "b.html", "source.wav"))
posix_only = pytest.mark.skipif(os.name == "nt", reason="needs POSIX links and permissions")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SOURCE.write_text("source")
    umask = os.umask(0o022)
    yield tmp_path
    os.umask(umask)


def write(text, *paths, meanwhile=lambda: None, overwrite=False):
    with Outputs([SOURCE], overwrite=overwrite) as outputs:
        for path in paths:
            outputs.add(path).draft.write_text(text)
        meanwhile()


def test_an_empty_file_and_our_own_result_are_replaced():
    A.touch()
    for text in "first", "second":
        write(text, A)
        assert A.read_text() == text
        os.utime(A, (0, 0))  # as in a copy of the folder


@pytest.mark.parametrize("edited", [False, True])
def test_any_other_file_needs_overwrite(edited):
    write("ours", A if edited else B)
    time_ns = A.stat().st_mtime_ns if edited else 0
    A.write_text("mine")
    os.utime(A, ns=(time_ns, time_ns))  # as tag editors do
    with pytest.raises(FileExistsError, match=r"a\.wav was not written by aec.*--overwrite"):
        write("new", A, meanwhile=lambda: pytest.fail("it is refused before the work"))
    assert A.read_text() == "mine"
    write("new", A, overwrite=True)
    assert A.read_text() == "new"


def test_not_even_overwrite_replaces_a_live_recording():
    A.write_bytes(wav_header(16000, 2, 10) + bytes(80))
    with pytest.raises(FileExistsError, match="live recording"):
        write("new", A, overwrite=True)


@posix_only
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_nor_an_input_under_any_name(link):
    link(SOURCE, A)
    with pytest.raises(ValueError, match=r"would replace source\.wav"):
        write("new", A, overwrite=True)


def test_an_edit_saved_in_mid_run_survives_and_nothing_else_is_replaced():
    write("old", A, B)
    with pytest.raises(FileExistsError, match=r"b\.html"):
        write("new", A, B, meanwhile=lambda: B.write_text("edit"))
    assert (A.read_text(), B.read_text()) == ("old", "edit")


@pytest.mark.parametrize(
    "change", [lambda: os.truncate(SOURCE, 2), lambda: os.utime(SOURCE, (0, 0)), lambda: SOURCE.unlink() or [][0]]
)
def test_an_input_that_changes_fails_the_run_and_is_blamed(change):
    with pytest.raises(ValueError, match=r"source\.wav changed"):
        write("new", A, meanwhile=change)
    assert set(Path().iterdir()) <= {SOURCE}


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("rerun", [True, False])
def test_if_the_last_file_cannot_be_replaced_the_first_comes_back(here, monkeypatch, links, rerun):
    def replace(draft, target, replace=Path.replace):
        if (draft.name, Path(target).name) == ("draft", B.name):  # as on Windows, while a program has it open
            raise PermissionError(errno.EACCES, "Access is denied", str(draft))
        return replace(draft, target)

    write("old", *[A, B] * rerun)
    before = contents(here)
    monkeypatch.setattr(Path, "replace", replace)
    if not links:
        monkeypatch.setattr(Path, "hardlink_to", lambda *_: os.close(-1))
    with pytest.raises(OSError, match=r"^b\.html cannot be written"):
        write("new", A, B)
    assert contents(here) == before


def test_a_kill_between_the_receipt_and_the_file_leaves_the_earlier_result_ours():
    write("old", A)
    B.write_text("new")
    Receipt(A).path.write_text(Receipt(A).renewed(B, "noted"))
    os.utime(A, (0, 0))
    assert (refusal(A), Receipt(A).note()) == ("", None)
    B.replace(A)
    assert (refusal(A), Receipt(A).note()) == ("", "noted")


def test_a_receipt_that_cannot_be_filed_costs_no_result():
    Path(FOLDER).write_text("in the way")
    write("new", A)
    assert A.read_text() == "new"


def test_folders_that_were_made_for_a_failed_run_go(here):
    with pytest.raises(KeyboardInterrupt), Outputs() as outputs:
        outputs.make_folder(Path("new/deep"))
        outputs.add(Path("new/deep/a.wav"))
        raise KeyboardInterrupt
    assert list(Path().iterdir()) == [SOURCE]


@posix_only
@pytest.mark.parametrize(
    ("source", "earlier", "expected"),
    [(0o600, 0, 0o600), (0o400, 0o666, 0o600), (0o640, 0, 0o640), (0o666, 0, 0o644), (0o644, 0o600, 0o600)],
)
def test_a_result_is_no_more_readable_than_its_input_even_while_it_is_written(source, earlier, expected):
    SOURCE.chmod(source)
    if earlier:
        A.touch()
        A.chmod(earlier)
    modes = []
    write("new", A, meanwhile=lambda: modes.extend(path.stat().st_mode & 0o777 for path in Path().glob(".*.part")))
    assert (modes, A.stat().st_mode & 0o777) == ([0o700], expected)


@posix_only
def test_a_group_that_may_not_read_the_input_may_not_read_the_result(monkeypatch):
    SOURCE.chmod(0o640)
    fields = list(SOURCE.stat())
    fields[5] += 1  # another group, to which we may not give files
    monkeypatch.setattr(module, "_status", lambda _: os.stat_result(fields))
    monkeypatch.setattr(os, "chown", lambda *_: os.close(-1))
    write("new", A)
    assert A.stat().st_mode & 0o777 == 0o600


def test_the_next_run_removes_the_draft_of_a_killed_one_and_no_other():
    program = "import os, pathlib, aec.media.outputs as m; o = m.Outputs(); o.add(pathlib.Path('c')); os._exit(0)"
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
    assert len(list(Path().glob(".*.part"))) == 1
    write("new", A, meanwhile=lambda: tidy(Path()))
    assert A.read_text() == "new" and not list(Path().glob(".*.part"))


def test_the_receipt_of_a_deleted_result_goes():
    write("new", A, B)
    B.unlink()
    tidy(Path())
    assert [path.name for path in Path(FOLDER).iterdir()] == [Receipt(A).path.name]


def test_many_results_do_not_list_their_folder_once_each(monkeypatch):
    listed = []
    monkeypatch.setattr(module, "tidy", listed.append)
    for number in range(5):
        write("new", Path(f"{number}.wav"))
    assert 1 <= len(listed) <= 2
