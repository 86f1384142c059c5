"""Working on several tracks at once."""

import os
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import closing

from aec.media.recording import Progress

MAX_THREADS = 3  # each takes up to 90 MB
REPORT_S = 0.1
Job = Generator[float, None, None]  # does its work as it is iterated, and yields the fraction that is done


def run_all(jobs: Sequence[Job], progress: Progress) -> None:
    """`progress` is called in this thread. If it or a job raises an error, the jobs stop at their next step."""
    done, stop = [0.0] * len(jobs), threading.Event()

    def run(number: int) -> None:
        with closing(jobs[number]) as job:
            while not stop.is_set() and (fraction := next(job, None)) is not None:
                done[number] = max(done[number], fraction)

    with ThreadPoolExecutor(min(os.cpu_count() or 1, MAX_THREADS)) as threads:
        try:
            pending = {threads.submit(run, number) for number in range(len(jobs))}
            while pending:
                finished, pending = wait(pending, REPORT_S, FIRST_EXCEPTION)
                for each in finished:
                    each.result()
                progress(sum(done) / len(jobs))
        finally:
            stop.set()
