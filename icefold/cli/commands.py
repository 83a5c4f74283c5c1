"""The commands. Each imports its study only when it runs, so that --help is instant."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import icefold
from icefold.cli import options
from icefold.install import build
from icefold.running import parallel
from marine_ice.errors import InputError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(icefold.__version__, message="icefold %(version)s")
def cli() -> None:
    """Numerical bifurcation analysis of marine ice sheets.

    CASE is a built-in name (see `icefold cases`), a TOML file, or a data file.
    """


def _study(function: str, given: dict[str, Any], *own: str) -> None:
    """Run a study. Options other than its `own` and the output's are keys of the case."""
    passed = {name: given.pop(name) for name in (*own, "overwrite")}
    name, changes = given.pop("case"), given.pop("changes")
    out, as_json = given.pop("out") or True, given.pop("as_json")
    keys = {key: value for key, value in given.items() if value is not None}
    case = icefold.Case.load(name, **changes | keys)
    # Only now, so that a bad file is refused before the solvers and the plots have loaded.
    from icefold.cli import display

    study = getattr(icefold, function)
    display.show(lambda progress: study(case, out=out, progress=progress, **passed), as_json)


def _lists(vary: dict[str, str]) -> dict[str, list[str]]:
    return {key: [value.strip() for value in values.split(",")] for key, values in vary.items()}


@cli.command("continue")
@options.along_branch
@options.at("VALUE", "Solve exactly at this parameter value.")
@click.option("--tol", type=float, help="Refine until the relative error is below this.")
@click.option("--schoof", is_flag=True, help="Overlay boundary-layer theory on the diagram.")
@click.option("--sensitivity", is_flag=True, help="At each fold, its derivative by each field.")
@options.uncertain
@options.ensemble
@options.keyed("--noise", "noise", "KEY=NOISE", "As in 'a=0.06 m/yr memory 20 yr'.")
@options.common
def continue_(**given: Any) -> None:
    """Trace the steady states, their stability, folds and Hopf points."""
    _study(
        "continue_branch",
        given,
        "at",
        "schoof",
        "uncertain",
        "members",
        "seed",
        "noise",
        "sensitivity",
    )


@cli.command()
@options.balance
@options.common
def fit(**given: Any) -> None:
    """Fit a glacier's friction to its observed surface or velocity, and write that case."""
    _study("fit", given)


@cli.command()
@options.balance
@options.uncertain
@click.option(
    "--members", type=int, metavar="N", help="Default: 20, or 12 in plan view; 0 for a single run."
)
@options.seed
@click.option(
    "--levels", type=int, metavar="K", help="In plan view, finer meshes for the errors. Default: 2."
)
@options.common
def assess(**given: Any) -> None:
    """Fit a glacier, and report how far it is from tipping as one HTML page."""
    _study("assess", given, "uncertain", "members", "seed", "levels")


@cli.command()
@click.option("--years", metavar="T", help="How long to run. Default: the case's own time.")
@options.keyed("--start", "start", "KEY=VALUE", "Begin from the steady state at these values.")
@options.keyed("--force", "forcing", "KEY=FORCING", "As in 'A=ramp 1e-25 over 10 kyr'.")
@click.option("--kick", metavar="DISTANCE", help="First move x_g this far along the leading mode.")
@options.at("YEAR", "Report the state in this year.")
@options.ensemble
@options.common
def evolve(**given: Any) -> None:
    """Integrate an ice sheet in time."""
    _study("evolve", given, "start", "kick", "at", "members", "seed")


@cli.command()
@click.option("--second", metavar="NAME", required=True, help="The second parameter.")
@click.option("--range", "span", nargs=2, metavar="LO HI", required=True, help="Its range.")
@options.at("VALUE", "Solve exactly at this value of the second parameter.")
@options.along_branch
@options.common
def curve(**given: Any) -> None:
    """Follow the folds and Hopf points in a second parameter."""
    _study("curve", given, "second", "span", "at")


@cli.command()
@options.at("VALUE", "Solve for the orbit exactly at this parameter value.")
@click.option("--hopf", default=1, metavar="K", help="Start from the K-th Hopf point.")
@options.along_branch
@options.common
def orbits(**given: Any) -> None:
    """Follow the periodic orbits that are born at a Hopf point."""
    _study("orbits", given, "at", "hopf")


@cli.command()
@click.option("--param", metavar="NAME", help="The parameter that overshoots.")
@click.option("--from", "from_", metavar="A", help="Its value at the stable state to start from.")
@click.option("--to", metavar="B", help="Its peak.")
@click.option("--back", metavar="C", help="Its value after the peak. Default: that of --from.")
@options.at("VALUE", "A further peak.")
@options.common
def overshoot(**given: Any) -> None:
    """Find how long a parameter may stay past its threshold."""
    _study("overshoot", given, "back", "at")


@cli.command()
@options.keyed("--force", "forcing", "KEY=FORCING", "As in 'E=sine 5 m period 41 kyr'.")
@options.keyed(
    "--vary", "vary", "KEY=VALUES", "Of its period or amplitude, as 1,2,5 or FIRST:LAST:COUNT."
)
@click.option(
    "--years", metavar="T", help="The longest run. Default: 40 cycles, or all of a table."
)
@click.option("--kick", metavar="DISTANCE", help="To reach a cycle around a stable state.")
@options.common
def lock(vary: dict[str, str], **given: Any) -> None:
    """Find whether a cycle locks to a forcing, or map its Arnold tongues."""
    _study("lock", given | {"vary": _lists(vary)}, "vary", "kick")


@cli.command()
@click.option("--event", default="1", metavar="WHICH", help="As in 2, fold or hopf:1. Default: 1.")
@click.option("--levels", type=int, metavar="K", help="How many meshes, doubling from --cells.")
@click.option("--degrees", metavar="P,Q", help="The fem degrees to compare. On a flowline, 1,2.")
@click.option("--upwinds", metavar="A,B", help="In plan view, the schemes to compare, or all.")
@options.along_branch
@options.common
def converge(**given: Any) -> None:
    """Locate a special point on finer and finer meshes. Without --method, compare both."""
    lists = {key: given[key] and given[key].split(",") for key in ("degrees", "upwinds")}
    _study("converge", given | lists, "event", "levels", *lists)


@cli.command()
@options.keyed("--vary", "vary", "KEY=V1,V2", "Values for a key; repeat for a grid.", required=True)
@options.at("VALUE", "Solve exactly at this parameter value.")
@options.along_branch
@options.common
def sweep(vary: dict[str, str], **given: Any) -> None:
    """Trace one branch for each value of some keys, spread over the MPI ranks."""
    _study("sweep", given | {"vary": _lists(vary)}, "vary", "at")


@cli.command()
@click.option("--method", type=click.Choice(["fem", "fd"]), help="Default: both, if installed.")
@options.output
def paper(method: str | None, out: str | None, overwrite: bool, as_json: bool) -> None:
    """Recompute the results of Mulder, Dijkstra and Wubs as one HTML report."""
    from icefold.cli import display

    chosen: dict[str, Any] = {"method": method, "out": out or True, "overwrite": overwrite}
    display.show(lambda progress: icefold.paper(progress=progress, **chosen), as_json)


@cli.command()
@click.argument("name", required=False)
@options.as_json
def cases(name: str | None, as_json: bool) -> None:
    """List the built-in cases, or print a commented case file that extends one."""
    from icefold.cli import display

    display.show_cases(icefold.cases() if name is None else icefold.case_template(name), as_json)


@cli.command()
@click.argument("folder", metavar="DIR")
@click.option(
    "--out",
    metavar="FILE",
    help="A .png, .pdf, .svg or .eps file or, for maps, a .tif, .gpkg or .pvd file.",
)
@click.option(
    "--point", type=int, help="The stored state for a .tif, or the fold for --sensitivity."
)
@click.option("--schoof", is_flag=True, help="Overlay boundary-layer theory on a diagram.")
@click.option("--modes", is_flag=True, help="Draw the modes at a branch's special points instead.")
@click.option("--sensitivity", is_flag=True, help="Draw where each field decides a fold instead.")
def plot(
    folder: str, out: str | None, point: int | None, schoof: bool, modes: bool, sensitivity: bool
) -> None:
    """Draw the figure of a stored result, or export its maps."""
    result = icefold.load(folder)
    if (schoof or modes or sensitivity) and not isinstance(result, icefold.Branch):
        raise InputError(
            "--schoof, --modes and --sensitivity are for the results of icefold continue"
        )
    name = "sensitivity" if sensitivity else "modes" if modes else result.study
    path = out or Path(result.folder or "", f"{name}.png")

    if (
        (suffix := Path(path).suffix.lower()) not in (".tif", ".tiff")
        and point is not None
        and not sensitivity
    ):
        raise InputError("--point picks the state for a GeoTIFF, as in --out fields.tif")

    def draw() -> None:
        if suffix == ".pvd":
            result.to_vtk(path)
        elif suffix in (".tif", ".tiff"):
            result.to_geotiff(path, point)
        elif suffix == ".gpkg":
            result.to_geopackage(path)
        elif isinstance(result, icefold.Branch) and sensitivity:
            result.plot_sensitivity(path, point)
        elif isinstance(result, icefold.Branch):
            result.plot_modes(path) if modes else result.plot(path, schoof=schoof)
        else:
            result.plot(path)
        click.echo(path)

    try:
        parallel.on_leader(parallel.world(), draw)
    except icefold.StorageError as error:
        raise InputError(str(error)) from None


@cli.command()
@click.argument("folder", metavar="DIR")
@options.as_json
@options.verbose
def resume(folder: str, as_json: bool) -> None:
    """Finish a run that was interrupted."""
    from icefold.cli import display

    display.show(lambda progress: icefold.resume(folder, progress=progress), as_json)


@cli.command("install-firedrake")
def install_firedrake() -> None:
    """Build Firedrake, PETSc and SLEPc into this virtual environment (about half an hour)."""
    build.install_here()
