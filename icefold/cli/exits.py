"""Turning every way that a command can end into one line and an exit status."""

from __future__ import annotations

import signal
import sys
import time
import traceback
from typing import Any

import click

import icefold
from icefold.cli.commands import cli
from icefold.install.system import InstallError
from icefold.solving import parallel
from marine_ice.errors import InputError

DONE, GAVE_UP, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_PATIENCE = 20.0  # s that a failed rank waits for the others to fail likewise


def run(arguments: list[str]) -> int:
    """Carry out a command line, and return its exit status."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as batch systems send
    comm: Any = parallel.Alone()
    try:
        comm = parallel.world()
        farewell = comm.Dup() if comm.size > 1 else None
        cli.main(arguments, "icefold", standalone_mode=False)
    except (click.Abort, KeyboardInterrupt):
        status, message = INTERRUPTED, "interrupted; icefold resume DIR finishes a saved run"
    except click.ClickException as error:
        status, message = BAD_INPUT, error.format_message()
    except (InputError, InstallError) as error:
        status, message = BAD_INPUT, str(error)
    except icefold.SolverError as error:
        status, message = GAVE_UP, str(error)
    except icefold.StorageError as error:
        status, message = GAVE_UP, f"{error}; what was saved is intact, and icefold resume goes on"
    except MemoryError:
        status, message = GAVE_UP, "out of memory; use fewer cells"
    except Exception:
        if comm.size > 1:
            traceback.print_exc()
            comm.Abort(GAVE_UP)
        raise
    else:
        return DONE
    is_shared = comm.size == 1 or _all_arrive(farewell)
    if comm.rank == 0 or not is_shared:
        print(f"icefold: {message}", file=sys.stderr, flush=True)
    if not is_shared:
        comm.Abort(status)
    return status


def _all_arrive(comm: Any) -> bool:
    barrier, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True
