"""HTML pages that need no other file, from templates in which all that is passed stays text."""

from __future__ import annotations

import base64
import io
from typing import Any

from matplotlib.figure import Figure


def render(template: str, **context: Any) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("icefold.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"png": _png, "cell": _cell, "digits": lambda v, n: f"{v:.{n}g}"}
    return environment.get_template(template).render(context)


def _png(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=200)
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
