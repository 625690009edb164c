"""Keep users' text from acting as commands to a terminal, as an escape in a case's name would."""

import re

# Control characters, but for tabs and line ends, and those that turn the direction of writing round.
_COMMANDS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]|\r(?!\n)")


def spelled_out(text: str) -> str:
    r"""Return the text with each such character as `\u001b`, which means the same within a string of JSON or TOML."""
    return _COMMANDS.sub(lambda command: f"\\u{ord(command[0]):04x}", text)


def without_commands(text: str) -> str:
    """Return the text without them. They have no width, so what has been laid out stays in line."""
    return _COMMANDS.sub("", text)
