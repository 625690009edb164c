"""Read a model file's TOML, with bare keys in any alphabet and advice on the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Any

from contfish.errors import InputError
from contfish.model.text import read_text
from contfish.model.tokens import excerpt

_STRING_COMMENT_OR_WORD = re.compile(
    r"""
      "{3} (?: \\. | [^\\] )*? "{3,5}
    | '{3} .*? '{3,5}
    | " (?: \\. | [^"\\\n] )* "
    | ' [^'\n]* '
    | \# [^\n]*
    | (?P<word> [\w\u0300-\u036f-]+ ) (?P<ends_key> [ \t]* [=.\]] )?
    """,
    re.VERBOSE | re.DOTALL,
)
_POSITION = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")

_ADVICE = (
    (r"[“”„‘’]", 'Use straight quotes, as in "r * x".'),
    (r"[\u00a0\u200b\u202f\ufeff]", "The line holds an invisible character, such as a no-break space."),
    (r'"[^"]*\\', "Write a path with '/' in place of '\\'."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point."),
    (r"=\s*[-+]?(\.\d+|\d+\.)\s*(#|$)", "Put a digit on each side of the point, as in 0.5."),
    (r"=\s*[−–]", "Write the minus sign as a plain '-'."),
    (r"=\s*(False|FALSE)\b", "Write false in lower case."),
    (r";\s*$", "Leave out the ';'."),
    (r"^\s*(%|//|;)", "Begin a comment with '#'."),
    (r"""^[^=]*=\s*\[[^"']*[^\W\d][^"']*\]""", 'Put an expression in quotes, as in [0, "l"].'),
    (r"""^[^=]*=\s*[^\s"'\[{#]""", 'Put an expression in quotes, as in rate = "r * x".'),
    (r"^\s*[\w.]+\s*:", "Write key = value."),
)


def read_tables(path: Path, source: str) -> dict[str, Any]:
    """Return the tables of one model file. Errors begin with `source`."""
    text = read_text(path, source)
    try:
        return tomllib.loads(_STRING_COMMENT_OR_WORD.sub(_quote_key, text))
    except tomllib.TOMLDecodeError as error:
        raise _explain(str(error), text, source) from None
    except (RecursionError, ValueError):
        raise InputError(f"{source}: a value is too long or too deeply nested to be read.") from None


def _quote_key(match: re.Match[str]) -> str:
    """Quote a bare key that TOML 1.0 would refuse for its letters."""
    if match["ends_key"] and not match["word"].isascii():
        return f'"{match["word"]}"{match["ends_key"]}'
    return match[0]


def _explain(message: str, text: str, source: str) -> InputError:
    lines = text.rstrip().split("\n")
    position = _POSITION.search(message)
    number = min(int(position[1]), len(lines)) if position and position[1] else len(lines)
    line = lines[number - 1].strip(" \t")
    cause = _POSITION.sub("", message)
    if cause.startswith("Cannot"):
        advice = "A key or a table may be given only once."
        if re.match(r"(profit|cost)\b", line):
            advice += " Beside boundary terms, the domain's own is profit.domain."
    else:
        advice = next((advice for pattern, advice in _ADVICE if re.search(pattern, line)), "")
    cause = cause[:1].lower() + cause[1:]
    return InputError(f"{source}, line {number}: {cause}, in {excerpt(line, 30)}. {advice}".rstrip())
