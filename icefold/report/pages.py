"""HTML pages that need no other file, from templates in which all that is passed stays text."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Sequence
from functools import partial
from itertools import cycle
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
    environment.filters |= {"labelled": _labelled, "gif": partial(_embedded, "gif")}
    return environment.get_template(template).render(context)


def _png(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=200, bbox_inches="tight")  # so that no label is cut off
    return _embedded("png", image.getvalue())


def _embedded(kind: str, image: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"


def _labelled(rows: str, header: Sequence[Any]) -> str:
    """Table rows whose cells each name their column, so that a phone can stack them."""
    from markupsafe import Markup, escape

    titles = cycle(header)
    return Markup(re.sub("<td>", lambda _: f'<td data-label="{escape(next(titles))}">', rows))


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
