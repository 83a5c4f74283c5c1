"""The `icefold` command."""

import gc
import sys

from icefold.running import process


def main() -> None:
    process.tune()
    from icefold.cli.exits import run

    status = run(sys.argv[1:])
    gc.freeze()
    # An interrupt that passed through any exec makes Python die by SIGINT, unless another follows.
    exec("")
    sys.exit(status)


if __name__ == "__main__":
    main()
