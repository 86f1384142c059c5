"""Dataclass fields that carry their own range and help, from which checks and command-line flags are made."""

import dataclasses
import typing
from collections.abc import Sequence
from typing import Any, NamedTuple

from aec.support.checks import check_choice, check_range, check_switch


class Setting(NamedTuple):
    """All that is declared of one field."""

    name: str
    kind: Any  # bool, int, float or str
    default: Any  # a setting may be None only if this is
    meaning: str
    limits: tuple[float, float]  # of a number, both included
    choices: Sequence[str]  # of a string
    metavar: str | None  # what `--help` calls the value

    def checked(self, value: Any) -> Any:
        """`value` as a built-in type, which cannot overflow as NumPy's do."""
        if value is None and self.default is None:
            return None
        if self.kind is bool:
            return check_switch(self.name, value)
        if self.kind is str:
            check_choice(self.name, value, self.choices)
            return str(value)
        return check_range(self.name, value, *self.limits, whole=self.kind is int)


def setting(default: Any, meaning: str, *limits: float, choices: Sequence[str] = (), metavar: str | None = None) -> Any:
    """Declare a field. A number needs its lowest and highest value, and a string its `choices`."""
    metadata = {"meaning": meaning, "limits": limits, "choices": choices, "metavar": metavar}
    return dataclasses.field(default=default, metadata=metadata)


def settings_of(cls: Any) -> list[Setting]:
    """Those of a dataclass whose fields were all declared with `setting`."""
    return [
        Setting(field.name, (*typing.get_args(field.type), field.type)[0], field.default, **field.metadata)
        for field in dataclasses.fields(cls)
    ]
