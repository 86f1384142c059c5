"""What both frameworks' filters offer alike."""

import inspect
from typing import TypeVar

from aec.canceller import Stats
from aec.canceller.settings import NO_ASSIGNMENT
from aec.config import Config
from aec.integrations.duplex import Duplex

T = TypeVar("T")


class DuplexFilter:
    _duplex: Duplex

    @property
    def stats(self) -> Stats:
        return self._duplex.stats

    @property
    def config(self) -> Config:
        """The present settings."""
        return self._duplex.config

    @config.setter
    def config(self, _: Config) -> None:
        raise AttributeError(NO_ASSIGNMENT)

    def configure(self, config: Config | None) -> None:
        """As `EchoCanceller.configure`, for every participant."""
        self._duplex.configure(config)


def callers_variable(name: str, kind: type[T]) -> T | None:
    """The nearest variable of that name and kind in the functions that led to this call.

    Neither framework tells a filter where each block comes from, but their loops, which call it, know.
    """
    caller = inspect.currentframe()
    while caller := caller and caller.f_back:
        if name in caller.f_code.co_varnames and isinstance(value := caller.f_locals.get(name), kind):
            return value
    return None
