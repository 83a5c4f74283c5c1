"""Beginning a run, or taking one up again, with the model that its case asks for."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeAlias

from icefold.case import checks
from icefold.case.case import Case
from icefold.case.record import from_record
from icefold.flowline import family as flowline
from icefold.forms import family as forms
from icefold.forms.case import FormCase, is_form
from icefold.plan import family as plan_view
from icefold.results import folder
from icefold.running import memory, parallel
from icefold.running.family import Family, IceFamily
from icefold.running.run import Kind, Run, RunOptions
from marine_ice.errors import InputError

CaseLike: TypeAlias = Case | str | os.PathLike[str] | Any
"""Or a `FormProblem`, whose class cannot be named without importing Firedrake."""


def family_of(case: Any) -> Family:
    """Return the kind of model of a `Subject`. Only here does a study meet a particular one."""
    return forms if isinstance(case, FormCase) else ice_family_of(case)


def ice_family_of(case: Any) -> IceFamily:
    if isinstance(case, FormCase):
        raise InputError(forms.ITS_STUDIES)
    return plan_view if case.glacier.in_plan else flowline


def split_options(
    case: CaseLike, keywords: Mapping[str, Any], *, takes_form: bool = False
) -> tuple[Any, RunOptions]:
    """Return the `Subject` with those keywords that are its keys, and the others."""
    own = {option.name for option in fields(RunOptions)}
    changes = {key: value for key, value in keywords.items() if key not in own}
    options = RunOptions(**{key: keywords[key] for key in own & set(keywords)})
    if not is_form(case):
        return Case.load(case, **changes), options
    form = FormCase(case, changes)
    if not takes_form:
        ice_family_of(form)
    return form, replace(options, comm=comm_of(case, options.comm))


def comm_of(given: Any, asked: Any) -> Any:
    """Return the ranks that are `asked` for, unless a `FormProblem` is given, which has its own."""
    return given.layout.comm if is_form(given) else asked


def settled(case: Any, varied: Sequence[str] = (), study: str = "") -> tuple[Any, list[str]]:
    """The case with its method chosen and checked, and what the user should know of that."""
    return family_of(case).settle(case, varied, study)


def prepare(
    kind: type[Kind],
    case: Any,
    arguments: dict[str, Any],
    options: RunOptions,
    varied: Sequence[str] = (),
) -> Run[Kind]:
    """Settle the method and take the folder, before anything slow begins."""
    if isinstance(case, Case):
        checks.check_ocean(case.values)
    case, notes = settled(case, varied, kind.study)
    memory.spread_over(options.comm or parallel.world())
    family_of(case).check(case, kind.study, arguments)
    notes = [*notes, *case.notes, *_unused_forcings(case, kind.study)]
    run = Run(kind, family_of(case), case, arguments, options, notes)
    if options.out:
        run.take(options.out)
    return run


def _unused_forcings(case: Case, study: str) -> list[str]:
    """A branch in the forced parameter is the usual companion of a forcing, and needs no note."""
    if study in ("evolution", "ensemble", "lock"):
        return []
    unused = [k for k in case.forcings if study in ("orbits", "fit") or k != case.settings.param]
    return [
        f"the forcing of {name} is not applied; only evolve and lock apply one" for name in unused
    ]


def reopen(
    path: Path, kind: type[Kind], options: RunOptions, functions: Mapping[str, Any]
) -> Run[Kind]:
    """The unfinished run that is stored in `path`."""
    request = folder.read_request(path)
    if "form" in request["case"]:
        case: Any = forms.from_record(request["case"], functions.get("problem"))
    else:
        case, _ = settled(from_record(request["case"], functions))
    memory.spread_over(options.comm or parallel.world())
    run = Run(
        kind, family_of(case), case, request["arguments"], options, case.notes, is_resumed=True
    )
    if (saved := stored_in(path, kind)) and saved.to_xarray().sizes.get("point"):
        run.stored = saved.to_xarray()
        # Some are of rows that will not be computed again.
        run.note(*saved.notes[: run.stored.attrs.get("lasting_notes")])
    run.take(path)
    return run


def stored_in(path: Path, kind: type[Kind]) -> Kind | None:
    """What a run has saved in its folder so far."""
    file = path / f"{kind.study}.nc"
    return kind(folder.read_dataset(file), path) if file.exists() else None
