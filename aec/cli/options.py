"""The options that commands share. `with_settings` gives a command a flag for every field of `Config`."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any

import typer

from aec.cli.terminal import warn
from aec.config import SUBBAND, Config
from aec.config.presets import load_config, preset_names
from aec.support.settings import Setting, settings_of

ConfigOption = Annotated[
    str | None,
    typer.Option(
        "--config",
        metavar="NAME_OR_FILE",
        help=f"A preset ({', '.join(preset_names())}) or a TOML file. The options that follow override it.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace files that aec did not write, or that were edited since.")
]


@dataclasses.dataclass(frozen=True)
class Settings:
    """What a command line says of `Config`."""

    preset: str | None = None  # or a file
    overrides: dict[str, Any] = dataclasses.field(default_factory=dict)  # the fields whose flags were given

    def config(self) -> Config:
        """The preset or file, or else the defaults, with the overrides. It may warn, so call it once."""
        config = dataclasses.replace(Config() if self.preset is None else load_config(self.preset), **self.overrides)
        if config.algorithm == SUBBAND and self.overrides.keys() & {"taps", "order"}:
            warn(f"--taps and --order do not affect {SUBBAND}. Add --algorithm de-iml-apa to use them.")
        return config

    def flags(self) -> list[str]:
        """The arguments that say the same again, from any working folder."""
        flags = []
        if self.preset is not None:
            is_file = self.preset not in preset_names()
            flags += ["--config", str(Path(self.preset).expanduser().absolute()) if is_file else self.preset]
        for name, value in self.overrides.items():
            flags += [_flag(name, negated=not value)] if isinstance(value, bool) else [_flag(name), str(value)]
        return flags


def with_settings(command: Callable[..., None], hidden: Collection[str] = ()) -> Callable[..., None]:
    """Replace the parameter `settings: Settings`, which follows a `*`, by `--config` and a flag for each field.

    A field is left out if the command has a parameter of that name. The flags of `hidden` fields are not in its help.
    """
    own = inspect.signature(command).parameters
    fields = {each.name: _option(each, each.name in hidden) for each in settings_of(Config) if each.name not in own}
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in ({"config": ConfigOption} | fields).items()
    ]
    parameters = [each for name, parameter in own.items() for each in (added if name == "settings" else [parameter])]

    @functools.wraps(command)
    def run(config: str | None, **arguments: Any) -> None:
        overrides = {name: value for name in fields if (value := arguments.pop(name)) is not None}
        command(**arguments, settings=Settings(config, overrides))

    # Typer reads both.
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _flag(name: str, negated: bool = False) -> str:
    return f"--{'no-' * negated}{name.replace('_', '-')}"


def _option(setting: Setting, hidden: bool) -> Any:
    """The annotation of its parameter, which is None unless the flag is given."""
    flag, default, notes = _flag(setting.name), setting.default, [setting.meaning]
    if setting.kind is bool:
        flag, default = f"{flag}/{_flag(setting.name, negated=True)}", "on" if default else "off"
    elif setting.choices:
        notes.append(f"One of {', '.join(setting.choices)}.")
    else:
        notes.append("From {:g} to {:g}.".format(*setting.limits))
    if default is not None:
        notes.append(f"Default: {default}.")
    metavar = setting.metavar or {bool: None, str: "NAME"}.get(setting.kind, "N")
    option = typer.Option(flag, metavar=metavar, help=" ".join(notes), show_default=False, hidden=hidden)
    return Annotated[setting.kind | None, option]
