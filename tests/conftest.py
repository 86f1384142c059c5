import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import soundfile
from helpers import RATE
from hypothesis import settings

from aec import cli, example

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # or ONNX Runtime, which runs pipecat's voice detector, reports to its makers
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SLOW_GROUPS = {"integrations": "frameworks", "live": "live", "packaging": "packaging", "training": "training"}


def pytest_itemcollected(item):
    """The tests in a slow group's folder get its marker. Others may take one themselves."""
    folder = item.path.relative_to(Path(__file__).parent).parts[0]
    if folder in SLOW_GROUPS:
        item.add_marker(SLOW_GROUPS[folder])


def pytest_configure(config):
    """A bare `pytest` leaves out the slow groups. `pytest tests` runs all, and `pytest -m live` one group."""
    if config.args_source != config.ArgsSource.ARGS and not (config.option.markexpr or config.option.keyword):
        config.option.markexpr = f"not ({' or '.join(SLOW_GROUPS.values())})"


@pytest.fixture(scope="session")
def call():
    """14 s at 16 kHz with an echo 40 ms late, and double talk from 9.8 s. Shared, so read-only."""
    signals = example.call()
    for samples in signals:
        samples.flags.writeable = False
    return signals


@pytest.fixture
def folder(call, tmp_path, monkeypatch):
    """A working folder that holds the call as far.wav and mic.wav."""
    monkeypatch.chdir(tmp_path)
    soundfile.write("far.wav", call.far, RATE)
    soundfile.write("mic.wav", call.mic, RATE)
    return tmp_path


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs `aec` in this process, and returns its `status`, `out` and `err`."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["aec", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    handlers = {each: signal.getsignal(each) for each in signal.Signals if each.name in ("SIGTERM", "SIGHUP")}
    yield run
    for number, handler in handlers.items():
        signal.signal(number, handler)
