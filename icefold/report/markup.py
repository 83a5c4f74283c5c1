"""The parts of an HTML page that needs no other file. All that is passed in stays text."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Iterable
from typing import Any

from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1, p { overflow-wrap: anywhere } h1 { line-height: 1.2 }
img { max-width: 100% } figure { margin: 1.5rem 0; break-inside: avoid } h2 { break-after: avoid }
 figcaption { color: #555 }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0 }
th, td { padding: .2rem .8rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child, .words th, .words td { text-align: left; vertical-align: top }
@media print { body { font-size: 10pt } td { overflow-wrap: anywhere } }
"""


def page(title: str, parts: Iterable[str]) -> str:
    head = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{html.escape(title)}</title>\n<style>{_STYLE}</style></head><body>\n"
        f"<h1>{html.escape(title)}</h1>"
    )
    return "\n".join([head, *parts, "</body></html>\n"])


def heading(title: str) -> str:
    return f"<h2>{html.escape(title)}</h2>"


def text(paragraph: str) -> str:
    return f"<p>{html.escape(paragraph)}</p>"


def table(header: Iterable[str], rows: Iterable[Iterable[Any]], *, words: bool = False) -> str:
    def line(tag: str, cells: Iterable[Any]) -> str:
        texts = ("" if c is None else f"{c:.6g}" if isinstance(c, float) else str(c) for c in cells)
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    opening = '<div><table class="words">' if words else "<div><table>"
    return "\n".join(
        [opening, line("th", header), *(line("td", r) for r in rows), "</table></div>"]
    )


def figure(drawing: Figure, caption: str) -> str:
    image = io.BytesIO()
    drawing.savefig(image, format="png", dpi=200)
    source, caption = base64.b64encode(image.getvalue()).decode(), html.escape(caption)
    return (
        f'<figure><img alt="{caption}" width="{130 * drawing.get_figwidth():.0f}" '
        f'src="data:image/png;base64,{source}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )
