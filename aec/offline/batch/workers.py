"""Running a batch's jobs, on this machine's cores or on a Dask cluster. Outcomes come as they finish."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from typing import Any

from aec.offline.batch.jobs import Job
from aec.offline.batch.summary import Outcome
from aec.support.tuning import reuse_freed_memory

CONNECT_TIMEOUT_S = 10
WORKERS_TIMEOUT_S = 120
MAX_WINDOWS_WORKERS = 61  # `ProcessPoolExecutor` refuses more there


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_this_machine(jobs: Sequence[Job], processes: int, warm: Callable[[], None]) -> Generator[Outcome, None, None]:
    """One worker runs `warm` first. A worker that dies fails the jobs in hand, and fresh ones take the rest."""
    waiting, preparations = deque(jobs), [warm]
    if sys.platform == "win32":
        processes = min(processes, MAX_WINDOWS_WORKERS)
    while waiting:
        running: dict[Future[Outcome], Job] = {}
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(min(processes, len(waiting)), context, _start_worker) as pool:
            try:
                if preparations:
                    pool.submit(preparations.pop()).result()
                while waiting or running:
                    while waiting and len(running) < processes:  # no more, so that stopping is quick
                        future = pool.submit(Job.run, waiting[0])
                        running[future] = waiting.popleft()
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        yield _outcome(running.pop(future), future)
            except BrokenExecutor:
                yield from (_outcome(job, future) for future, job in running.items())
            except BaseException:
                for child in multiprocessing.active_children():
                    child.terminate()
                raise


def on_cluster(jobs: Sequence[Job], address: str) -> Generator[Outcome, None, None]:
    """The scheduler gives the jobs of a worker that dies to the others."""
    try:
        import distributed
    except ImportError:
        raise ImportError('--scheduler needs Dask: pip install "mlapa-aec[dask]"') from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs a lost scheduler as a traceback
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise OSError(f"Cannot reach a Dask scheduler at {address}: {error}. Check its address.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKERS_TIMEOUT_S)
        except TimeoutError:
            raise OSError(f"The scheduler at {address} has no workers. Start some with `dask worker`.") from None
        futures = dict(zip(client.map(Job.run, list(jobs), pure=False), jobs, strict=True))
        for future in distributed.as_completed(futures):
            lost = f"The scheduler at {address} went away before {futures[future].pair.mic} was done. Run again."
            yield futures[future].failure(lost) if future.cancelled() else _outcome(futures[future], future)


def _outcome(job: Job, future: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        return job.failure(f"The worker on {job.pair.mic} failed with {error!r}. Run the batch again.")


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, unwind when it says so, and do not outlive it."""
    reuse_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    threading.Thread(target=_end_with, args=[multiprocessing.parent_process()], daemon=True).start()


def _end_with(parent: Any) -> None:
    parent.join()
    os._exit(1)
