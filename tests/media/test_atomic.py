"""An output appears whole or not at all, and is otherwise as if it had been written in place."""

import os

import pytest

from aec.media.atomic import atomic_write

posix_only = pytest.mark.skipif(os.name == "nt", reason="needs POSIX links and permissions")


@pytest.fixture
def old(tmp_path):
    (tmp_path / "take.wav").write_text("old")
    return tmp_path / "take.wav"


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(old):
    with pytest.raises(KeyboardInterrupt), atomic_write(old) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [(path, path.read_text()) for path in old.parent.iterdir()] == [(old, "old")]


@posix_only
def test_a_private_file_stays_private(old):
    old.chmod(0o600)
    with atomic_write(old) as draft:
        draft.write_text("new")
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("new", 0o600)


@posix_only
def test_a_link_is_written_through(old):
    (link := old.with_name("latest.wav")).symlink_to(old.name)
    with atomic_write(link) as draft:
        draft.write_text("new")
    assert (link.is_symlink(), old.read_text()) == (True, "new")
