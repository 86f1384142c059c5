import base64
import html
import io
import json
import re
import shutil
import subprocess
import zlib
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, unavailable
from rooms import FAR, NOISE, TIME, changing, heard

from aec.offline.report import plots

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
    r"arrives 2 times.* after [34]\d ms .*, [67]\d\d ms": lambda mic: mic + 0.7 * heard(delay_ms=700, seed=1),
    "no echo": lambda mic: 0 * mic,
}


@pytest.mark.parametrize("finding", FAULTS)
def test_it_names_the_cause_and_no_other(call, folder, command, finding):
    page = page_for(command, FAULTS[finding](call.mic))
    assert [words for words in FAULTS if re.search(words, page)] == [finding]


def lines(page, title):
    """Those of a chart, each as rows of a time in seconds and a share of the height."""
    chart = re.search(f'aria-label="{title}">.*?</svg>', page)[0]
    drawn = (re.findall(r"([\d.]+) ([\d.]+)", path) for path in re.findall(r'class="line" d="([^"]+)"', chart))
    return [np.array(points, float) * (14 / plots.WIDTH, -1 / plots.HEIGHT) + (0, 1) for points in drawn]


def test_it_draws_the_talker_and_each_arrival(call, folder, command):
    page = page_for(command, call.mic + 0.7 * heard(delay_ms=300, seed=1))
    seconds, chance = lines(page, "Talker")[0].T
    assert chance[seconds < 9].mean() < 0.3 and chance[seconds > 10].mean() > 0.5
    first, second = lines(page, "Delay")
    assert np.median(first[:, 1]) < 0.1 and np.median(second[:, 1]) > 0.9


def test_it_says_when_and_why_cancelling_stopped(folder, command):
    page = page_for(command, changing(heard(), heard(FAR[::-1])) + NOISE)
    assert re.search("stopped removing the echo from 0:0[5-7] to the end. .*no longer holds what it played", page)
    assert not re.search("unsettled|ring for longer|lost the echo|--report", page)
    assert re.search(r"lost the echo for .* first at [5-7] s", command("process", "far.wav", "x.wav", "out.wav").err)


def test_it_says_where_the_far_end_runs_out(call, folder, command):
    soundfile.write("short.wav", call.far[TIME < 8], RATE)
    assert re.search(
        r"short.wav seems to drop out for .* \(0:08 to 0:1[34]\)", page_for(command, call.mic, "short.wav")
    )


def test_its_size_does_not_grow_with_the_recording(call, folder, command):
    soundfile.write("long.wav", np.tile(call.far, 10), RATE)
    short, long = (len(page_for(command, np.tile(call.mic, repeats), "long.wav")) for repeats in (3, 10))
    assert long < 1.3 * short < 2e6


@pytest.mark.parametrize("count", [901, 1300, 14400])
def test_a_line_is_drawn_at_its_own_time(count):
    values = plots.condense(np.arange(count, dtype=float), np.mean)
    np.testing.assert_allclose(values, (np.arange(plots.WIDTH) + 0.5) * count / plots.WIDTH, atol=1.5)


def test_it_shows_and_plays_the_whole_bandwidth(folder, command):
    soundfile.write("treble.wav", 0.1 * np.sin(2 * np.pi * 14000 * np.arange(48000) / 48000), 48000)
    assert command("process", "far.wav", "treble.wav", "out.wav", "--report", "page.html").status == 0
    page = Path("page.html").read_text("utf-8")
    played, rate = soundfile.read(io.BytesIO(base64.b64decode(re.search('audio/\\w+;base64,([^"]+)', page)[1])))
    assert np.abs(np.fft.rfft(played)).argmax() * rate / len(played) == pytest.approx(14000, abs=10)
    picture = base64.b64decode(re.search('image/png;base64,([^"]+)', page)[1])
    rows = np.frombuffer(zlib.decompressobj().decompress(picture.split(b"IDAT")[1]), np.uint8).reshape(-1, 901)[::-1]
    assert 24 * (rows.mean(axis=1).argmax() / len(rows)) ** 2 == pytest.approx(14, abs=0.5) and ">24</text>" in page


def test_it_names_no_folder_and_says_that_it_holds_audio(call, folder, command):
    soundfile.write("short.wav", call.far[TIME < 8], RATE)
    command("process", folder / "short.wav", folder / "mic.wav", folder / "out.pcm", "--report", "page.html")
    page = Path("page.html").read_text("utf-8")
    assert folder.name not in page and "short.wav seems to drop out" in page and "holds that audio" in page
