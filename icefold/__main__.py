"""The `icefold` command."""

import gc
import os
import sys


def main() -> None:
    # The matrices are too small for threads to pay, and this must be set before NumPy loads.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # Open MPI need not start a daemon for a process that runs alone.
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
    # Importing Firedrake makes a million objects, which the collector would search over and over.
    gc.set_threshold(200_000, 10, 10)
    from icefold.cli.exits import run

    status = run(sys.argv[1:])
    gc.freeze()
    # An interrupt that passed through any exec makes Python die by SIGINT, unless another follows.
    exec("")
    sys.exit(status)


if __name__ == "__main__":
    main()
