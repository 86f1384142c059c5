import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, unavailable

NAME = "<img src=x onerror=alert(1)> & $name.wav"
PROBE = """<script>addEventListener("load", () => { document.title = JSON.stringify({
  heading: document.querySelector("h1").textContent,
  images: document.images.length,
  seconds: [...document.querySelectorAll("audio")].map(player => Math.round(player.duration)),
  charts: [...document.querySelectorAll("svg")].filter(chart => chart.getBBox().height > 100).length,
})})</script>"""


def page_for(command, mic, far="far.wav", name="x.wav"):
    soundfile.write(name, mic, RATE)
    assert command("process", far, name, "out.wav", "--report", "page.html").status == 0
    return Path("page.html").read_text("utf-8")


def test_a_browser_shows_it_and_the_file_name_stays_text(call, folder, command):
    browser = shutil.which("chromium") or unavailable("needs chromium")
    page = page_for(command, call.mic, name=NAME)
    assert not re.search(r'(src|href)="(?!data:)', page)
    # The probe is a script, which the page itself forbids.
    Path("probed.html").write_text(re.sub("<meta http-equiv.*", "", page) + PROBE, "utf-8")
    quiet = "--no-sandbox", "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"
    arguments = [browser, "--headless", *quiet, f"--user-data-dir={folder}/profile", "--dump-dom", "probed.html"]
    shown = subprocess.run(arguments, capture_output=True, text=True, timeout=120).stdout
    seen = json.loads(html.unescape(re.search("<title>(.*?)</title>", shown)[1]))
    assert seen == {"heading": f"Echo report: {NAME}", "images": 0, "seconds": [14, 14], "charts": 8}


FAULTS = {
    "Nothing stands out": lambda mic: mic,
    "The microphone clips": lambda mic: np.clip(10 * mic, -1, 1),
    "The delay jumps once, at 0:0[56]": lambda mic: np.insert(mic, 5 * RATE, np.zeros(800)),
    "no echo": lambda mic: 0 * mic,
}


@pytest.mark.parametrize("finding", FAULTS)
def test_it_names_the_cause_and_no_other(call, folder, command, finding):
    page = page_for(command, FAULTS[finding](call.mic))
    assert [words for words in FAULTS if re.search(words, page)] == [finding]


def test_its_size_does_not_grow_with_the_recording(call, folder, command):
    soundfile.write("long.wav", np.tile(call.far, 20), RATE)
    short, long = (len(page_for(command, np.tile(call.mic, repeats), "long.wav")) for repeats in (3, 20))
    assert long < 1.3 * short < 2e6
