"""Find the stored policy that `--policy` or `--against` names, and the model that goes with it."""

from typing import Any

import contfish as cf
from contfish.cli import references, values
from contfish.errors import InputError
from contfish.records.path import rank


def model_and_policy(
    model: str | None, policy: str | None, settings: values.Texts, start: Any = None, control: values.Texts = None
) -> "tuple[cf.Model, cf.Path | cf.Policy | None]":
    """A stored policy brings its own model."""
    source = None if model is None else references.model(model, settings, control)
    if policy is None:
        if source is None:
            raise InputError("MODEL is missing. Give a model file, a name from 'contfish list', or --policy FILE.h5.")
        return source, None
    found = stored_policy(policy, source.parameters if source else values.settings(settings), start, source)
    return source or references.configured(references.model_of(found, policy), settings, control), found


def stored_policy(text: str, parameters: dict[str, Any], start: Any, model: "cf.Model | None") -> "cf.Path | cf.Policy":
    """The policy that `text` names. Of a whole file it is the feedback or the best path for this case."""
    reference = references.Reference.parse(text)
    with cf.open(reference.file) as stored:
        if not reference.label:
            fitting = _fitting(_candidates([stored[label] for label in stored], text), text, parameters, start, model)
            return (
                fitting[-1] if isinstance(fitting[-1], cf.Policy) else min(fitting, key=lambda path: rank(path._record))
            )
        found = stored[reference.label]
    if not isinstance(found, cf.Path | cf.Policy):
        raise InputError(f"--policy {text}: a policy is a path or a result of hjb, with a label such as p1.")
    return found


def _candidates(results: list[Any], file: str) -> list[Any]:
    policies: list[Any] = [each for each in results if isinstance(each, cf.Policy)]
    optimal = [each for each in policies if not each._record.origin.settings["control"]]
    paths = [each for each in results if isinstance(each, cf.Path) and each._record.is_optimized]
    found: list[Any] = optimal or policies or [each for each in paths if each.reached]
    if not found:
        raise InputError(f"--policy {file}: it holds no canonical path that was reached. Store one with 'path -o'.")
    return found


def _fitting(
    found: list[Any], file: str, parameters: dict[str, Any], start: Any, model: "cf.Model | None"
) -> list[Any]:
    """The policies that can be compared: they share the start and the parameters of the last one that fits best."""
    from contfish.api.inputs.replays import same_start, start_of_run, start_of_stored

    found = [each for each in found if parameters.items() <= each.parameters.items()] or found
    wanted = start_of_run(model or references.model_of(found[-1], file), start)
    there = [each for each in found if wanted and same_start(start_of_stored(each._record), wanted)]
    last = start_of_stored(found[-1]._record)
    elsewhere = (each for each in found if not same_start(start_of_stored(each._record), last))
    if wanted and not there and isinstance(found[-1], cf.Path) and next(elsewhere, None):
        raise InputError(
            f"--policy {file}: it holds paths from several starts, and none from this one. "
            f"Compute one with 'path', or name one, as in {file}:{found[-1].label}."
        )
    return [each for each in there or found if each.parameters == (there or found)[-1].parameters]
