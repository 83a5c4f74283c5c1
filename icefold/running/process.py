"""Settings for a process that is icefold's own. A user's Python keeps those that it has."""

import gc
import os


def tune() -> None:
    # The matrices are too small for threads to pay, and this must be set before NumPy loads.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # Open MPI need not start a daemon for a process that runs alone.
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
    # Importing Firedrake makes a million objects, which the collector would search over and over.
    gc.set_threshold(200_000, 10, 10)
