"""Find what an argument names: a model, or a stored result as FILE.h5:LABEL."""

import os
from collections.abc import Callable
from functools import wraps
from typing import Any

import contfish as cf
from contfish.api.inputs.stored import Reference
from contfish.cli import values
from contfish.errors import InputError


def is_stored(text: str | None) -> bool:
    return text is not None and Reference.parse(text).is_result


def presenting(command: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a command that only presents stored results, so that it names a file whose parts do not fit together.

    Checksums find bytes that have changed. They do not find an array that another program has removed or reshaped.
    """

    @wraps(command)
    def guarded(**arguments: Any) -> Any:
        try:
            return command(**arguments)
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
            texts = [text for each in arguments.values() for text in (each if isinstance(each, tuple) else [each])]
            files = dict.fromkeys(
                Reference.parse(text).file for text in texts if isinstance(text, str) and is_stored(text)
            )
            if isinstance(error, InputError) or not files:
                raise
            raise InputError(
                f"{' or '.join(files)}: the file seems damaged, for the parts of a result do not fit together "
                f"({type(error).__name__}: {error}). If no other program has changed it, please report this."
            ) from error

    return guarded


def result(text: str) -> Any:
    """A stored point, branch, list of states or path."""
    reference = Reference.parse(text)
    with cf.open(reference.file) as stored:
        if not reference.label:
            example = f", as in {reference.file}:{stored.labels[0]}" if stored.labels else ""
            raise InputError(f"{text}: name one of its results{example}. 'contfish list {text}' shows them.")
        return stored[reference.label]


def point(text: str, branch_too: bool = False, path_too: bool = False) -> Any:
    found = result(text)
    if (
        isinstance(found, cf.Point)
        or (branch_too and isinstance(found, cf.Branch))
        or (path_too and isinstance(found, cf.Path))
    ):
        return found
    if isinstance(found, cf.Path | cf.Ensemble | cf.Policy | cf.Density):
        raise InputError(f"{text}: this is a path, and a point{' or a branch' if branch_too else ''} is needed.")
    raise InputError(f"{text}: name one of its points, as in {text}/pt1. 'contfish show {text}' shows them.")


def model(text: str, settings: values.Texts = None, control: values.Texts = None) -> "cf.Model":
    """A model by its file or its name, or that of a stored result, with the parameters of `--set`.

    These may be new constants of the rules in `--control`.
    """
    return configured(model_of(result(text), text) if is_stored(text) else cf.load(text), settings, control)


def model_of(stored: Any, text: str) -> "cf.Model":
    """The model behind a result, at the parameters of a point or a path."""
    from contfish.api.inputs.sources import at_parameters

    origin = stored._provenance.origin if isinstance(stored, cf.Point) else stored._record.origin
    if origin.model is None:
        raise InputError(f"{text}: it came from Python functions, which a file cannot hold. Go on with it in Python.")
    found = at_parameters(cf.Model.from_record(origin.model), getattr(stored, "parameters", {}))
    assert isinstance(found, cf.Model)
    return found


def configured(source: "cf.Model", settings: values.Texts, control: values.Texts = None) -> "cf.Model":
    if control:
        from contfish.api.inputs.variants import with_constants

        source = with_constants(source, values.rules(control), values.settings(settings))
    return source.with_parameters(values.settings(settings)) if settings else source


def model_and_stored(text: str | None, stored: str | None, option: str) -> tuple[str | None, str | None]:
    """Sort out MODEL and an option that names a stored result. MODEL may stand for the option, or be left to it."""
    if text is None and stored is None:
        raise InputError(
            f"MODEL is missing. Give a model file, a name from 'contfish list', or {option} FILE.h5:LABEL."
        )
    return (None, text) if stored is None and is_stored(text) else (text, stored)


def initial(texts: values.Texts, option: str = "--from") -> Any:
    """The start that `--from` gives: a point, a text per state, or None."""
    points = [text for text in texts or () if _names_a_point(text)]
    if points and len(texts or ()) > 1:
        raise InputError(f"{option} {points[0]}: a stored point gives every state, so it goes with no other {option}.")
    if points:
        return point(points[0])
    return values.assignments(texts, option, "NAME=EXPRESSION, NAME=@profile.csv or FILE.h5:LABEL") or None


def _names_a_point(text: str) -> bool:
    return is_stored(text) and ("=" not in text or os.path.exists(Reference.parse(text).file))
