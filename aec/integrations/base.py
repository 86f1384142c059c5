"""What both frameworks' filters offer alike."""

from aec.canceller import Stats
from aec.canceller.settings import NO_ASSIGNMENT
from aec.config import Config
from aec.integrations.duplex import Duplex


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
