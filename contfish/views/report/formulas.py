"""Formulas as pictures, so that they look the same without scripts or special fonts."""

import base64
import io
import warnings
from collections.abc import Sequence
from html import escape
from typing import NamedTuple
from xml.etree import ElementTree

MOST_TYPESET = 80
LONGEST_TYPESET = 1500
"""In characters. Beyond these limits formulas stay plain text, since typesetting is slow."""

_WIDEST = {"phone": 340, "tablet": 600, "desktop": 1050}
"""In points, the widest picture that can be read when shrunk to a screen. Beyond, it gives way to text that wraps."""


class FormulaLine(NamedTuple):
    """A line of a model's statement. With a remark alone, it is a heading."""

    latex: str = ""
    text: str = ""
    remark: str = ""


def as_html(lines: Sequence[FormulaLine]) -> str:
    rows = []
    for line in lines:
        if not line.latex:
            rows.append(f"<h4>{escape(line.remark)}</h4>")
            continue
        picture = len(lines) <= MOST_TYPESET and len(line.latex) <= LONGEST_TYPESET and _typeset(line.latex)
        fit = next((name for name, most in _WIDEST.items() if picture and _width(picture) <= most), "nowhere")
        formula = image(picture, "svg+xml", line.text) if picture and fit != "nowhere" else ""
        formula += f"<code>{escape(line.text)}</code>" if fit != "phone" else ""
        rows.append(f'<div class="formula fits-{fit}">{formula}<span>{escape(line.remark)}</span></div>')
    return "\n".join(rows)


def image(content: bytes, format: str, description: str) -> str:
    return f'<img alt="{escape(description)}" src="{address(content, format)}">'


def address(content: bytes, format: str) -> str:
    return f"data:image/{format};base64,{base64.b64encode(content).decode()}"


def _width(svg: bytes) -> float:
    """The width of a picture, in points."""
    return float(ElementTree.fromstring(svg).attrib["width"].removesuffix("pt"))


def _typeset(latex: str) -> bytes | None:
    """A formula as SVG, or None for what matplotlib's part of TeX cannot set."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.mathtext import math_to_image

    known = latex.replace(r"\le ", r"\leq ").replace(r"\frac", r"\dfrac", 0 if "^{\\frac" in latex else -1)
    picture, font = io.BytesIO(), FontProperties(size=13, math_fontfamily="stix")
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):  # a letter that the font lacks
            warnings.simplefilter("ignore", DeprecationWarning)  # those of pyparsing are UserWarnings too
            math_to_image(f"$\\ {known}\\ $", picture, font, format="svg")
    except (ValueError, UserWarning, RecursionError):
        return None
    return picture.getvalue()
