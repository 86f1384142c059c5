import dataclasses
import re
import tomllib
from pathlib import Path

import pytest
from helpers import RATE, reduction_db

import aec
from aec import example
from aec.config.presets import PRESETS

STORED = Path(__file__).with_name("stored")
MEANING = aec.Config(
    algorithm="de-ml-apa",
    suppress=False,
    taps=300,
    order=2,
    tail_ms=384,
    max_delay_ms=1500.5,
    delay_ms=42,
    noise_variance=1e-6,
)
MEANINGS = {1: MEANING, 2: dataclasses.replace(MEANING, algorithm="de-iml-apa", denoise=True, network="light")}
MEANINGS[3] = dataclasses.replace(
    MEANINGS[2], max_suppression_db=18, max_denoise_db=9.5, gain_control=True, high_pass=False
)
MEANINGS[4] = dataclasses.replace(MEANINGS[3], beamform=True)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("version", MEANINGS)
def test_a_stored_file_opens_however_it_was_saved(tmp_path, version, encoding, line_end):
    text = (STORED / f"config-{version}.toml").read_text() + "# café\n"
    (tmp_path / "c.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert aec.load_config(tmp_path / "c.toml") == MEANINGS[version]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("tail = 100", "'tail'. Did you mean 'tail_ms'"),
        ('algorithm = "subband"', "Did you mean 'subband-iml-apa'"),
        ('network = "lite"', "Did you mean 'light'"),
        ("denoise = 1", "denoise must be true or false"),
        ("taps = -1", "taps must be.*-1"),
        ("suppress = False", "'suppress = False' is not valid TOML"),
    ],
)
def test_a_mistake_names_itself_and_its_file(tmp_path, text, words):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(ValueError, match=rf"c\.toml.*{words}"):
        aec.load_config(tmp_path / "c.toml")


def test_the_default_preset_is_the_default_and_explains_every_field():
    assert aec.load_config("default") == aec.Config()
    named = re.findall(r"(?m)^(?:# )?(\w+) = ", (PRESETS / "default.toml").read_text())
    assert sorted(named) == sorted(field.name for field in dataclasses.fields(aec.Config))


def test_the_newest_stored_file_has_every_field():
    stored = tomllib.loads((STORED / f"config-{max(MEANINGS)}.toml").read_text())
    assert sorted(stored) == sorted(field.name for field in dataclasses.fields(aec.Config))


def test_the_papers_preset():
    assert aec.load_config("paper") == aec.Config(algorithm="de-iml-apa", taps=512, order=4, suppress=False)


@pytest.mark.parametrize(
    ("preset", "room", "span_s", "gain_db"),
    [("large-room", {"ring_ms": 1200}, (15, 30), 4), ("long-delay", {"delay_ms": 2500}, (3.2, 4), 10)],
)
def test_a_preset_helps_where_it_should(preset, room, span_s, gain_db):
    far, mic, *_ = example.call(30, near_from_s=30, **room)
    usual, better = (
        aec.EchoCanceller(RATE, dataclasses.replace(config, suppress=False)).process(far=far, mic=mic)
        for config in (aec.Config(), aec.load_config(preset))
    )
    assert reduction_db(usual, better, *span_s) > gain_db
