"""The cells of a LaTeX table: text that stays text, and numbers in one format for each column."""

import math
import re
import unicodedata
from collections.abc import Sequence

from contfish.views.export.columns import Cell

ERROR_DIGITS = 2

_ERROR = re.compile(r"(.*[._])?standard_error|(result\.)?error")
_ROUNDING = 1e-13
"""What is this much smaller than a column's largest number is written as 0."""
_SPARE_DIGITS = 3
"""How many digits more than were asked for a column may show before it takes powers of ten."""
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "−": "$-$",
    "ς": r"$\varsigma$",
    "→": r"$\to$",
    "∞": r"$\infty$",
    "∂": r"$\partial$",
    '"': r'\texttt{"}',
    "`": "{`}",  # after ! or ? it would make a ligature
    **{sign: f"$\\{name}$" for sign, name in zip("≤≥≠≈∈∫", ("le", "ge", "ne", "approx", "in", "int"), strict=True)},
    **{sign: f"$_{digit}$" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{sign: f"$^{digit}$" for digit, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
}
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))


def text(written: str) -> str:
    composed = unicodedata.normalize("NFC", " ".join(written.split()))
    # Two hyphens would make a dash. After the \\ that ends a row, [ and * would be read as its options.
    return re.sub(r"-(?=-)|^[\[*]", r"{\g<0>}", "".join(map(_character, composed)))


def column(name: str, cells: Sequence[Cell], digits: int) -> list[str]:
    """Every number has `digits` significant ones at least, and all have as many decimals, as in R's `format`.

    Zeros that all of them end in are dropped. Errors have two digits.
    """
    numbers = [float(cell) for cell in cells if isinstance(cell, float | int) and math.isfinite(cell)]
    is_error = bool(_ERROR.fullmatch(name))
    floor = 0.0 if is_error else _ROUNDING * max(map(abs, numbers), default=0)
    form = _format(
        [number for number in numbers if abs(number) > floor], min(digits, ERROR_DIGITS) if is_error else digits
    )

    def written(cell: Cell) -> str:
        if isinstance(cell, str):
            return text(cell)
        if cell is None or math.isnan(cell):
            return ""
        if abs(cell) <= floor and form.endswith("e"):
            return "$0$"
        number = format(cell if abs(cell) > floor else 0.0, form).replace("inf", r"\infty")
        return "$" + re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", number) + "$"

    return list(map(written, cells))


def _format(numbers: Sequence[float], digits: int) -> str:
    """The format specification for numbers that are not 0."""
    parts = [f"{abs(number):.{digits - 1}e}".split("e") for number in numbers]
    needed = [len(mantissa.replace(".", "").rstrip("0")) - 1 for mantissa, _ in parts]
    powers = [int(power) for _, power in parts]
    decimals = max([0, *(count - power for count, power in zip(needed, powers, strict=True))])
    largest = max(powers, default=0)
    fits = -4 <= largest < max(digits, 4) and largest + 1 + decimals <= digits + _SPARE_DIGITS
    return f".{decimals}f" if fits else f".{max(needed)}e"


def _character(character: str) -> str:
    if character in _LIKE_LATIN:
        return _LIKE_LATIN[character]
    match unicodedata.name(unicodedata.normalize("NFKC", character)[0], "").replace("LAMDA", "LAMBDA").split():
        case ["GREEK", case, "LETTER", letter] if "\u0391" <= unicodedata.normalize("NFKC", character) <= "\u03c9":
            return f"$\\{letter.lower() if case == 'SMALL' else letter.capitalize()}$"
    return _LATEX.get(character, character) if character.isprintable() else ""
