"""Validation whose errors name the value and what is allowed."""

import difflib
import numbers
from collections.abc import Collection
from typing import Any


def check_range(name: str, value: Any, low: float, high: float, *, whole: bool = False) -> Any:
    """Require a number from `low` to `high`, both included. Return it as an int or float: NumPy's types overflow."""
    value = _builtin(value)
    wanted = f"{name} must be a {'whole ' if whole else ''}number from {low:g} to {high:g}, not {value!r}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral if whole else numbers.Real):
        raise TypeError(wanted)
    if not low <= value <= high:  # type: ignore[operator]
        raise ValueError(wanted)
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def check_switch(name: str, value: object) -> bool:
    """Require a bool, Python's or NumPy's, and return Python's."""
    if not isinstance(switch := _builtin(value), bool):
        raise TypeError(f"{name} must be true or false, not {value!r}")
    return switch


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Require one of `choices`, and suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return
    nearest = difflib.get_close_matches(str(value).lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}.{hint}")


def _builtin(value: Any) -> Any:
    """What a NumPy scalar, or an array without axes, holds."""
    return value.item() if getattr(value, "shape", None) == () else value
