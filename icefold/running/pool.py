"""Independent tasks on all the ranks, or without MPI on all the cores."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from itertools import chain
from typing import Any, TypeVar

from continuation.problem import SolverError
from icefold.running import memory, parallel, process
from marine_ice.errors import InputError

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
Progress = Callable[[str], None]
_BYTES_PER_PROCESS = 10**9
_PAUSE = 0.2  # s between two looks for what the workers have said
_OF_A_LAUNCHER = ("OMPI_", "PMIX_", "PMI_", "PRTE_", "ORTE_", "HYDI_", "SLURM_")
"""With these in its environment, a worker would try to join its parent's MPI job, and abort."""
_listeners: list[Progress] = []


def spread(
    task: Callable[[Job], Outcome],
    jobs: Sequence[Job],
    comm: Any,
    progress: Progress | None = None,
) -> Iterator[Outcome]:
    """The outcome for each of `jobs`, as they come. Every rank gets them all.

    `progress` hears what a task would `say` on the first rank, or in any process without MPI.
    """
    _listeners.append(progress if progress and comm.rank == 0 else lambda _: None)
    try:
        if parallel.world().size == 1 and (count := min(processes(), len(jobs))) > 1:
            yield from _on_processes(task, jobs, count)
            return
        for first in range(0, len(jobs), comm.size):
            own = jobs[first : first + comm.size][comm.rank : comm.rank + 1]
            yield from chain(*comm.allgather([task(job) for job in own]))
    finally:
        _listeners.pop()


def say(message: str) -> None:
    """From within a task."""
    _listeners[-1](message)


def processes() -> int:
    """How many it may start: ICEFOLD_PROCESSES or else the cores, as far as the memory goes."""
    import loky

    given = os.environ.get("ICEFOLD_PROCESSES", "").strip()
    if given and not given.isdecimal():
        raise InputError(f"ICEFOLD_PROCESSES must be a whole number, such as 2, not {given!r:.40}")
    return min(int(given or loky.cpu_count()), memory.available() // _BYTES_PER_PROCESS)


def _on_processes(
    task: Callable[[Job], Outcome], jobs: Sequence[Job], count: int
) -> Iterator[Outcome]:
    """Unlike multiprocessing's, loky's processes do not run the user's script again."""
    import loky

    said = loky.backend.get_context().SimpleQueue()
    pool = loky.ProcessPoolExecutor(
        count, initializer=_serve, initargs=[said], env={"OMP_NUM_THREADS": "1"}
    )
    try:
        running = {pool.submit(task, job) for job in jobs}
        while running:
            finished, running = wait(running, _PAUSE, FIRST_COMPLETED)
            while not said.empty():
                say(said.get())
            yield from (one.result() for one in finished)
    except loky.BrokenProcessPool as error:
        raise SolverError("a member's process died; try ICEFOLD_PROCESSES=1") from error
    finally:
        pool.shutdown(kill_workers=True)


def _serve(said: Any) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""
    for name in [name for name in os.environ if name.startswith(_OF_A_LAUNCHER)]:
        del os.environ[name]
    process.tune()
    _listeners.append(said.put)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, args=[os.getppid()], daemon=True).start()
