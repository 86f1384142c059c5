"""What a running canceller allows of a `Config`."""

import dataclasses

from aec.canceller import chains
from aec.config import Config

NO_ASSIGNMENT = "config cannot be assigned. Call configure(config) to change settings in mid-call."


def checked_config(config: Config | None) -> Config:
    if not isinstance(config, Config | None):
        raise TypeError(f"config must be an aec.Config or None, not {config!r}")
    return config or Config()


def checked_change(old: Config, config: Config | None) -> Config:
    """`config`, if a canceller that runs with `old` can change to it."""
    new = checked_config(config)
    changed = [name for name, value in dataclasses.asdict(new).items() if value != getattr(old, name)]
    if fixed := [name for name in changed if name not in chains.CHANGEABLE]:
        values = ", ".join(f"{name} (from {getattr(old, name)!r} to {getattr(new, name)!r})" for name in fixed)
        raise ValueError(
            f"{values} cannot change in mid-call. Only {', '.join(chains.CHANGEABLE)} can. "
            "To keep the rest, pass dataclasses.replace(config, ...) of the present config."
        )
    if chains.is_direct(old) != chains.is_direct(new):
        raise ValueError(
            f"{', '.join(changed)} cannot change so in mid-call, as the latency would: {new.algorithm} has none "
            "without suppress, denoise and gain_control. Keep one of them on, or all off."
        )
    return new
