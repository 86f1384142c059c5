"""A thread that repeats one step, and keeps its exception for whoever polls it."""

import threading
from collections.abc import Callable


class Worker(threading.Thread):
    def __init__(self, step: Callable[[], object], finish: Callable[[], object] = lambda: None) -> None:
        """`step` must return every so often, as `close` waits for it. `finish` comes last, even after an error."""
        super().__init__(daemon=True)
        self.error: Exception | None = None
        self.closing = threading.Event()
        self._step, self._finish = step, finish

    def run(self) -> None:
        try:
            while not self.closing.is_set():
                self._step()
        except Exception as error:
            self.error = error
        self._finish()

    def close(self) -> None:
        self.closing.set()
        if self.is_alive():
            self.join()
