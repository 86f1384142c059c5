"""What is wrong with a stream now, as codes for programs and as a log for people."""

import logging
import threading
from collections.abc import Callable

LOGGER = logging.getLogger("aec")


class ProblemLog:
    """Each problem is logged the first time only, however often it comes and goes. Any thread may use it."""

    def __init__(self, log: Callable[[str], object] = LOGGER.warning, logged: set[str] | None = None) -> None:
        """Logs that share the set of codes already `logged` say each thing once between them."""
        self.codes: tuple[str, ...] = ()  # of the present problems
        self._log, self._logged, self._lock = log, set() if logged is None else logged, threading.Lock()

    def report(self, code: str, message: str) -> None:
        """`message` says what is wrong, and what to do about it."""
        with self._lock:
            is_new = code not in self._logged
            self._logged.add(code)
            if code not in self.codes:
                self.codes += (code,)
        if is_new:
            self._log(message)

    def clear(self, *codes: str) -> None:
        if self.codes:
            with self._lock:
                self.codes = tuple(code for code in self.codes if code not in codes)
