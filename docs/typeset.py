"""A hook of MkDocs: formulas become MathML, which a browser draws without scripts or a network."""

import html
import re

from latex2mathml.converter import convert

_FORMULA = re.compile(r'(?s)<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>')


def on_page_content(page_html: str, **_: object) -> str:
    def typeset(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        return convert(html.unescape(formula[2]), display=display)

    return _FORMULA.sub(typeset, page_html)
