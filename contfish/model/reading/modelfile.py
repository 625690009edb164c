"""Read a model file's TOML, as a word processor may have left it, with advice on the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Any

from contfish.errors import InputError
from contfish.model.expressions.limits import MAX_MODEL_BYTES
from contfish.model.expressions.tokens import INVISIBLE, MINUS_SIGNS, excerpt
from contfish.model.reading.spelling import with_plain_keywords
from contfish.tables.text import read_text

# A string that is never closed matches too, so that no text is scanned twice.
_PIECE = re.compile(
    r"""
      (?P<string> "{3} (?: \\. | [^\\] )*? (?: "{3,5} | \\?\Z )
                | '{3} .*? (?: '{3,5} | \Z )
                | " (?: \\. | [^"\\\n] )*+ "?
                | ' [^'\n]*+ '? )
    | [“„”] (?P<curly> [^"“„”\n]*+ ) [“”"]
    | (?P<comment> \# [^\n]*+ )
    | (?P<word> [\w\u0300-\u036f-]++ ) (?= (?P<ends_key> [^\S\n]*+ [=.\]] )? )
    | (?P<other> . )
    """,
    re.VERBOSE | re.DOTALL,
)
_PLAIN = str.maketrans(
    {**dict.fromkeys(MINUS_SIGNS, "-"), **dict.fromkeys(f"\u00a0\u2009\u202f\u3000\f{INVISIBLE}", " ")}
)
_POSITION = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")

_LINE_SHOWN = 200
_MAX_DOTS = 20

_ADVICE = (
    (r"[“”„‘’]", 'Use straight quotes, as in "r * x".'),
    (r"^```", "Leave out the lines of backticks."),
    (r'"[^"]*\\', "Write a path with '/' in place of '\\'."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point."),
    (r"=\s*[-+]?(\.\d+|\d+\.)\s*(#|$)", "Put a digit on each side of the point, as in 0.5."),
    (r"=\s*(False|FALSE)\b", "Write false in lower case."),
    (r";\s*$", "Leave out the ';'."),
    (r"^\s*(%|//|;)", "Begin a comment with '#'."),
    (r"""^[^=]*=\s*\[[^"']*[^\W\d][^"']*\]""", 'Put an expression in quotes, as in [0, "l"].'),
    (r"""^[^=]*=\s*[^\s"'\[{#]""", 'Put an expression in quotes, as in rate = "r * x".'),
    (r"^\s*[\w.]+\s*:", "Write key = value."),
)


def read_tables(path: Path, source: str) -> dict[str, Any]:
    """Return the tables of one model file. Errors begin with `source`."""
    text = read_text(path, source, MAX_MODEL_BYTES)
    try:
        return with_plain_keywords(tomllib.loads(_as_toml(text)), source)
    except InputError:
        raise
    except tomllib.TOMLDecodeError as error:
        raise _explain(str(error), text, source) from None
    except (RecursionError, ValueError):
        raise InputError(f"{source}: a key or a value is too long or too deeply nested to be read.") from None


def _as_toml(text: str) -> str:
    """Make quotes straight, and signs and spaces plain. Quote the keys that TOML 1.0 would refuse for their letters."""
    pieces, dots = [], 0
    for match in _PIECE.finditer(text):
        piece = match[0]
        if match["other"]:
            piece = piece.translate(_PLAIN)
            dots = dots + 1 if piece == "." else dots if piece in " \t" else 0
            if dots > _MAX_DOTS:
                raise ValueError("the memory that tomllib takes grows with the square of a key's parts")
        elif match["curly"] is not None:
            piece = f'"{match["curly"]}"'
        elif match["ends_key"] and not piece.isascii():
            piece = f'"{piece}"'
        pieces.append(piece)
    return "".join(pieces)


def _explain(message: str, text: str, source: str) -> InputError:
    lines = text.rstrip().split("\n")
    position = _POSITION.search(message)
    number = min(int(position[1]), len(lines)) if position and position[1] else len(lines)
    line = lines[number - 1].strip()[:_LINE_SHOWN]
    cause = _POSITION.sub("", message)
    if cause.startswith("Cannot"):
        advice = "A key or a table may be given only once."
        if re.match(r"(profit|cost)\b", line):
            advice += " Beside boundary terms, the domain's own is profit.domain."
    else:
        advice = next((advice for pattern, advice in _ADVICE if re.search(pattern, line)), "")
    cause = cause[:1].lower() + cause[1:]
    return InputError(f"{source}, line {number}: {cause}, in {excerpt(line, 30)}. {advice}".rstrip())
