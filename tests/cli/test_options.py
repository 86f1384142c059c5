"""The flags that are made from `Config`'s fields."""

import dataclasses
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import aec
from aec.cli.options import Settings, with_settings
from aec.support.settings import settings_of


def parse(*arguments):
    app, received = typer.Typer(), []

    @app.command()
    @with_settings
    def command(*, settings: Settings):
        received.append(settings)

    result = CliRunner().invoke(app, list(arguments), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return received[0]


@pytest.mark.parametrize("setting", settings_of(aec.Config), ids=lambda setting: setting.name)
def test_every_field_has_a_flag_of_its_name(setting):
    name = setting.name.replace("_", "-")
    if setting.kind is bool:
        value, arguments = not setting.default, [f"--no-{name}" if setting.default else f"--{name}"]
    else:
        value = setting.kind((setting.choices or setting.limits)[-1])
        arguments = [f"--{name}", str(value)]
    settings = parse(*arguments)
    assert settings.config() == aec.Config(**{setting.name: value})
    assert settings.flags() == arguments


def test_only_the_flags_that_are_given_override_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my room.toml").write_text("denoise = true\nsuppress = false\ntail_ms = 512\nmax_delay_ms = 300")
    settings = parse("--no-denoise", "--config", "my room.toml", "--max-delay-ms", "0")
    expected = aec.Config(suppress=False, tail_ms=512, max_delay_ms=0)
    assert settings.config() == expected
    flags = settings.flags()
    monkeypatch.chdir(tmp_path.parent)
    assert parse(*flags).config() == expected


def test_a_preset_is_written_out_by_its_name():
    settings = parse(*parse("--config", "light", "--denoise").flags())
    assert settings.config() == dataclasses.replace(aec.load_config("light"), denoise=True)


def test_a_value_out_of_range_is_told_the_range(command):
    result = command("bench", "--tail-ms", 5)
    assert result.status == 1
    assert "tail_ms must be a number from 32 to 4000, not 5" in result.err
