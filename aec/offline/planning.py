"""Choosing the reference to cancel by."""

import contextlib
from collections.abc import Iterator

from aec.config import Config
from aec.media.recording import Progress, Recording
from aec.offline.alignment.plan import Plan, align


@contextlib.contextmanager
def planned(
    far: Recording | None, mic: Recording, config: Config, progress: Progress = lambda _: None
) -> Iterator[Plan]:
    """The plan holds while the block lasts."""
    yield align(far, mic, config, progress) if far else Plan()
