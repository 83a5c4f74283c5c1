"""./run python -m benchmarks [NAME...]"""

import click

from benchmarks.targets import BENCHMARKS
from benchmarks.timing import Measurement


def _verdict(found: Measurement) -> str:
    outcome = "met" if found.at_least <= found.value <= found.at_most else "MISSED"
    if found.at_least and found.at_most < float("inf"):
        return f"from {found.at_least:g} to {found.at_most:g}: {outcome}"
    if found.at_least:
        return f"at least {found.at_least:g}: {outcome}"
    return f"at most {found.at_most:g}: {outcome}" if found.at_most < float("inf") else ""


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
def main(names: tuple[str, ...]) -> None:
    """Run the named benchmarks, or all of them, on a machine that does nothing else."""
    for name in names or BENCHMARKS:
        for found in BENCHMARKS[name]():
            click.echo(f"{found.what:52}{found.value:10.4g} {found.unit:4}{_verdict(found)}")


if __name__ == "__main__":
    main()
