"""A program that was written against a release keeps working: nothing that is listed in surface.txt may go.

That file lists the verbs' arguments, the commands' options, and the members that the manual of version 0.1.0 shows.
It grows only with a release. `python tests/compatibility/test_surface.py` prints the present surface.
"""

import inspect
from pathlib import Path

import contfish as cf
from contfish.cli.app import app

PLACED = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def surface():
    for name in cf.__all__:
        public = getattr(cf, name)
        yield name
        if inspect.isfunction(public) or public in (cf.Model, cf.Equations):
            for position, argument in enumerate(inspect.signature(public).parameters.values()):
                yield f"{name}({argument.name}{f' at {position}' if argument.kind in PLACED else ''})"
        if inspect.isclass(public):
            own = (vars(base) for base in public.__mro__ if base.__module__.startswith("contfish"))
            yield from sorted({f"{name}.{member}" for members in own for member in members if member[0] != "_"})
    yield from flags("contfish", app)


def flags(words, group):
    for name, command in group.commands.items():
        yield from (f"{words} {name} {flag}" for option in command.params for flag in option.opts if flag[0] == "-")
        if hasattr(command, "commands"):
            yield from flags(f"{words} {name}", command)


def test_nothing_that_the_manual_shows_has_gone():
    listed = Path(__file__).with_name("surface.txt").read_text(encoding="utf-8").splitlines()
    assert listed
    assert set(listed) - set(surface()) == set()


if __name__ == "__main__":
    print("\n".join(surface()))
