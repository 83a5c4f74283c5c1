"""Independent tasks on all the ranks, or without MPI on all the cores."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from itertools import chain
from typing import Any, TypeVar

from continuation.problem import SolverError
from icefold.running import memory, parallel

Outcome = TypeVar("Outcome")
_BYTES_PER_PROCESS = 10**9


def spread(task: Callable[[int], Outcome], numbers: Sequence[int], comm: Any) -> Iterator[Outcome]:
    """The outcome for each of `numbers`, as they come. Every rank gets them all."""
    if parallel.world().size == 1 and (count := min(_cores(), len(numbers))) > 1:
        yield from _on_processes(task, numbers, count)
        return
    for first in range(0, len(numbers), comm.size):
        own = numbers[first : first + comm.size][comm.rank : comm.rank + 1]
        yield from chain(*comm.allgather([task(number) for number in own]))


def _cores() -> int:
    import loky

    allowed = int(os.environ.get("ICEFOLD_PROCESSES") or loky.cpu_count())
    return min(allowed, memory.available() // _BYTES_PER_PROCESS)


def _on_processes(
    task: Callable[[int], Outcome], numbers: Sequence[int], count: int
) -> Iterator[Outcome]:
    """Unlike multiprocessing's, loky's processes do not run the user's script again."""
    import loky

    pool = loky.ProcessPoolExecutor(count, initializer=_serve, env={"OMP_NUM_THREADS": "1"})
    try:
        for finished in as_completed([pool.submit(task, number) for number in numbers]):
            yield finished.result()
    except loky.BrokenProcessPool as error:
        raise SolverError("a member's process died; try ICEFOLD_PROCESSES=1") from error
    finally:
        pool.shutdown(kill_workers=True)


def _serve() -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, args=[os.getppid()], daemon=True).start()
