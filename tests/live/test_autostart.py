"""`aec live --install`, with a stand-in for systemctl and a scratch home."""

import json
import os
import re
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest
from helpers import unavailable

ANALYZE = shutil.which("systemd-analyze")
SYSTEMCTL = """#!/bin/sh
echo "$@" >>"$HOME/orders"
[ "$2" != "$FAILING" ] || { echo "Failed to connect to bus" >&2; exit 1; }
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    (tmp_path / "systemctl").write_text(SYSTEMCTL)
    (tmp_path / "systemctl").chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("XDG_CONFIG_HOME", raising=False)
    for name in "HOME", "PATH":
        monkeypatch.setenv(name, str(tmp_path))
    return SimpleNamespace(
        path=tmp_path,
        unit=tmp_path / ".config/systemd/user/aec-live.service",
        orders=lambda: (tmp_path / "orders").read_text().replace("--user ", "").splitlines(),
    )


def as_systemd_reads(home):
    """The unit's command, from systemd's own parser, which works offline. It prints the words as for a shell."""
    if not ANALYZE:
        unavailable("needs the Debian package systemd")
    scratch = {"HOME": home.path, "XDG_RUNTIME_DIR": home.path, "SYSTEMD_LOG_LEVEL": "debug"}
    verdict = subprocess.run([ANALYZE, "--user", "verify", home.unit], env=scratch, capture_output=True)
    assert verdict.returncode == 0 and f"{home.unit}:".encode() not in verdict.stderr
    words = re.findall(rb'"((?:\\.|[^"])*)"|(\S+)', re.search(rb"Command Line: (.*)", verdict.stdout)[1])
    unescaped = (re.sub(rb"\\([$`])", rb"\1", quoted or bare).decode("unicode_escape") for quoted, bare in words)
    return [os.fsdecode(word.encode("latin-1")).replace("$$", "$") for word in unescaped]


def test_the_unit_runs_the_same_command_whatever_its_text(home, command, monkeypatch):
    mic, python = 'Zoë\'s "USB" 100%h ${HOME} $$ \\n ; mic\nExecStart=/bin/false', "/my o'env 5%/bin/python"
    monkeypatch.setattr(sys, "executable", python)
    (home.path / "my room.toml").write_text("tail_ms = 300")
    options = "--mic", mic, "--speaker", "-x", "--config", "my room.toml", "--denoise", "--dump", "a dump"
    assert command("live", "--virtual", *options, "--install").status == 0
    assert as_systemd_reads(home) == [
        *("/bin/sh", "-c", 'exec "$0" "$@"'),
        *(python, "-Pm", "aec", "live", "--virtual", "--config", f"{home.path}/my room.toml"),
        *("--denoise", f"--mic={mic}", "--speaker=-x", f"--dump={home.path}/a dump"),
    ]
    assert home.orders()[-3:] == ["daemon-reload", "enable aec-live.service", "restart aec-live.service"]


def test_a_python_whose_path_looks_like_a_variable_is_run(home, command, monkeypatch):
    python = home.path / "version=3"
    python.write_text('#!/bin/sh\necho "$@"')
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    command("live", "--virtual", "--install")
    assert subprocess.check_output(as_systemd_reads(home), text=True) == "-Pm aec live --virtual\n"


def test_a_second_install_replaces_the_first_and_uninstall_undoes_it(home, command):
    command("live", "--virtual", "--denoise", "--install")
    assert "next login" in command("live", "--virtual", "--mic", "3", "--install").err
    assert "--mic=3" in home.unit.read_text() and "denoise" not in home.unit.read_text()
    assert json.loads(command("live", "--uninstall", "--json").out) == {"unit": str(home.unit), "installed": False}
    assert "disable --now aec-live.service" in home.orders() and not home.unit.exists()
    again = command("live", "--uninstall")
    assert again.status == 0 and "not installed" in again.out


@pytest.mark.parametrize(
    ("failing", "words"),
    [(None, "needs systemd"), ("daemon-reload", "systemd does not run"), ("enable", "Failed to connect to bus")],
)
def test_without_a_working_systemd_it_says_so_and_leaves_no_unit(home, command, monkeypatch, failing, words):
    monkeypatch.setenv("FAILING", failing) if failing else (home.path / "systemctl").unlink()
    result = command("live", "--virtual", "--install")
    assert result.status == 1 and words in result.err and not home.unit.exists()


@pytest.mark.parametrize("options", ["", "--play a.wav", "--virtual --record a.wav", "--virtual --config missing"])
def test_a_command_that_could_not_run_at_every_login_is_not_installed(home, command, options):
    assert command("live", *options.split(), "--install").status == 1 and not home.unit.exists()


@pytest.mark.parametrize("order", ["--install", "--uninstall"])
def test_the_users_own_unit_is_left_alone(home, command, order):
    home.unit.parent.mkdir(parents=True)
    home.unit.write_text("[Unit]\nDescription=Mine\n")
    assert "did not write it" in command("live", "--virtual", order).err and "Mine" in home.unit.read_text()
