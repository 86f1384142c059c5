"""Validation whose errors name the value and what is allowed."""

import difflib
import numbers
from collections.abc import Collection


def check_range(name: str, value: object, low: float, high: float, *, whole: bool = False) -> None:
    """Require a number from `low` to `high`, both included."""
    wanted = f"{name} must be a {'whole ' if whole else ''}number from {low:g} to {high:g}, not {value!r}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral if whole else numbers.Real):
        raise TypeError(wanted)
    if not low <= value <= high:  # type: ignore[operator]
        raise ValueError(wanted)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Require one of `choices`, and suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return
    nearest = difflib.get_close_matches(str(value).lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}.{hint}")
