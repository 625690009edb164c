"""Split an expression into numbers, names and signs."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from contfish.errors import InputError

MINUS_SIGNS = "−–—‐‑"
INVISIBLE = "\u200b\u2060\ufeff"

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_SIGN = re.compile(r"\*\*|[<>=!]=|[-+*/^<>(),]")
_WORD_SIGNS = ("and", "or")
_SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉"
_SUPERSCRIPTS = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_TYPESET = str.maketrans(
    {
        **dict.fromkeys(MINUS_SIGNS, "-"),
        **dict.fromkeys("×·⋅∗", "*"),
        **dict.fromkeys("÷∕", "/"),
        **dict.fromkeys(INVISIBLE, " "),
        **{"≤": "<=", "≥": ">=", "≠": "!=", "ˆ": "^"},
    }
)
_EXCERPT_REACH = 30

_ADVICE = {
    "⁻⁺ⁿ": "Write a power with '^', as in x^2.",
    "!~": "The comparisons are <, <=, >, >=, == and !=.",
    "=": "Write the right-hand side alone, or '==' to compare.",
    "[]{}": "Group with round brackets.",
    "&": "Write 'and'.",
    "|": "Write abs(…) for a magnitude, and 'or' for an alternative.",
    "%": "Write mod(a, b) for a remainder, and 0.05 for 5%.",
    "√": "Write sqrt(…).",
    "∫": "Write integral(…) for a total over the domain.",
    ";": "Separate arguments with ','.",
    "?:": "Write a choice as where(condition, a, b).",
    ".": "Functions and operators take no dot: write exp(x) and a * b.",
    "\\": "Write names without a backslash, as in alpha.",
}


@dataclass(frozen=True)
class Token:
    kind: Literal["number", "name", "sign", "end"]
    text: str
    start: int


def is_name(text: str) -> bool:
    """Say whether an expression could refer to something by this text."""
    return bool(text) and _end_of_name(text, 0, dotted=False) == len(text) and text not in _WORD_SIGNS


def as_typed(text: str) -> str:
    """Spell typeset signs as on a keyboard: r·x² − 1 becomes r*x^(2) - 1."""
    return _SUPERSCRIPTS.sub(lambda power: f"^({power[0].translate(_RAISED)})", text.translate(_TYPESET))


def scan(text: str, place: str, dotted: bool) -> Iterator[Token]:
    """Yield the tokens of `text`, and then one that marks the end."""
    position = 0
    while position < len(text):
        if text[position].isspace():
            position += 1
            continue
        token = _token_at(text, position, dotted)
        if token is None:
            raise _stray_character(text, position, place)
        yield token
        position += len(token.text)
    yield Token("end", "", position)


def excerpt(text: str, position: int) -> str:
    """Quote the part of `text` around `position`, on one line."""
    start, end = max(position - _EXCERPT_REACH, 0), position + _EXCERPT_REACH
    part = " ".join(text[start:end].split())
    return f'"{"…" if start else ""}{part}{"…" if end < len(text) else ""}"'


def _token_at(text: str, position: int, dotted: bool) -> Token | None:
    if number := _NUMBER.match(text, position):
        return Token("number", number[0], position)
    if sign := _SIGN.match(text, position):
        return Token("sign", sign[0], position)
    if word := text[position : _end_of_name(text, position, dotted)]:
        return Token("sign" if word in _WORD_SIGNS else "name", word, position)
    return None


def _end_of_name(text: str, start: int, dotted: bool) -> int:
    if not text[start].isidentifier():
        return start
    end = start + 1
    while end < len(text):
        joins_parts = dotted and text[end] == "." and text[end + 1 : end + 2].isidentifier()
        if not (joins_parts or _continues_name(text[end])):
            break
        end += 1
    return end


def _continues_name(character: str) -> bool:
    # Unicode lets an identifier hold a middle dot, but in a formula that is a product.
    return character in _SUBSCRIPTS or (character != "·" and f"_{character}".isidentifier())


def _stray_character(text: str, position: int, place: str) -> InputError:
    character = text[position]
    shown = repr(character)
    if not character.isascii():
        shown += f" ({unicodedata.name(character, 'unnamed').lower()})"
    advice = next((f" {advice}" for characters, advice in _ADVICE.items() if character in characters), "")
    return InputError(f"{place}: unexpected {shown} in {excerpt(text, position)}.{advice}")
