"""The `icefold` command."""

import os
import sys


def main() -> None:
    # The matrices are too small for threads to pay, and this must be set before NumPy loads.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    from icefold.cli.exits import run

    sys.exit(run(sys.argv[1:]))


if __name__ == "__main__":
    main()
