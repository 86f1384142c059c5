"""The examples in the manual run as printed."""

import re
import shlex
import shutil
import textwrap
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, import_optional

ROOT = Path(__file__).parent.parent
EXAMPLE = re.compile(r"^ *```python\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
EXTRAS = "livekit.agents", "pipecat", "matplotlib"
MANUAL = {page: page.read_text("utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
PAGES = [page for page, text in MANUAL.items() if EXAMPLE.search(text)]
COMMANDS = sorted({line for text in MANUAL.values() for line in re.findall(r"(?m)^aec (.*)$", text)})
TESTED_ELSEWHERE = (
    "live",
    "record",
    "devices",
    "bench",
    "paper",
    "--scheduler",
)  # they need devices, a cluster or minutes
OPENS_A_DEVICE = re.compile(r"(Speakerphone|Listener)\(")  # tests/live runs those examples, on a private sound server


@pytest.fixture
def folder(folder, call):
    """With the tracks that the page for podcasters names."""
    shutil.copy("mic.wav", "host.wav")
    shutil.copy("far.wav", "guest.wav")
    soundfile.write("recorder.wav", np.column_stack([call.mic, call.far]), RATE)
    return folder


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, folder):
    """A page's examples build on each other, in a folder that holds far.wav and mic.wav."""
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for example in EXAMPLE.finditer(text):
        if OPENS_A_DEVICE.search(example[1]):
            continue
        for extra in EXTRAS:
            if extra in example[1]:
                import_optional(extra)
        lines_before = "\n" * text.count("\n", 0, example.start(1))  # so that a traceback points into the page
        exec(compile(lines_before + textwrap.dedent(example[1]), page, "exec"), names)


@pytest.mark.parametrize("line", COMMANDS)
def test_commands_run_or_at_least_parse(line, folder, command, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    Path("calls").mkdir()
    for role in "far", "mic":
        shutil.copy(f"{role}.wav", f"calls/a_{role}.wav")
    arguments = shlex.split(line, comments=True)
    result = command(*arguments, *["--help"] * any(word in arguments for word in TESTED_ELSEWHERE))
    assert result.status == 0, result.err


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", MANUAL[page])
    assert [target for target in targets if not (page.parent / target).exists()] == []
