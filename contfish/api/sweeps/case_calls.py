"""The call of each case: its inputs enter as parameters, as the starts of states, or as the rules of controls."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from contfish.api.inputs.model import Model
from contfish.api.inputs.sources import Source, checked
from contfish.api.inputs.variants import new_names, with_constants
from contfish.api.results.points import Point
from contfish.api.sweeps.calls import DeferredCall
from contfish.errors import InputError
from contfish.records.cases import Inputs


def is_own(verb: Callable[..., Any]) -> bool:
    """Whether the verb is one of contfish's, and not a user's function."""
    return str(getattr(verb, "__module__", "")).startswith("contfish.")


def source_of(call: DeferredCall) -> Source:
    subject = call.options.get("model") or call.subject
    provenance = getattr(subject, "_provenance", None)
    return provenance.source if provenance else subject if isinstance(subject, Source) else checked(subject, "sweep")


def roles(call: DeferredCall) -> dict[str, str]:
    """The argument by which each name that a case may set enters the verb: `parameters`, `start` or `control`."""
    source, accepted = source_of(call), inspect.signature(call.verb).parameters
    found = dict.fromkeys(source.parameters, "parameters")
    if isinstance(source, Model):
        varied = call.options.get("vary")
        new = new_names(source, call.options.get("control")) - {*(varied if isinstance(varied, Mapping) else ())}
        found |= dict.fromkeys(sorted(new), "parameters")
        # The start of a branch is a point, and not states.
        if "start" in accepted and not (is_own(call.verb) and "max_points" in accepted):
            found |= dict.fromkeys(source.spec.states, "start")
        if "control" in accepted:
            found |= dict.fromkeys(source.spec.controls, "control")
    return found


def declared(call: DeferredCall) -> set[str]:
    """The model's names of quantities. A column of a table may have one, whether or not the verb needs it."""
    source = source_of(call)
    return (
        {*source.spec.unknowns, *source.spec.controls, *source.spec.definitions} if isinstance(source, Model) else set()
    )


def call_for(call: DeferredCall, inputs: Inputs) -> DeferredCall:
    """The call of a case with these inputs. What it does not set stays as it is in the sweep's `call`."""
    subject, options, role_of = call.subject, dict(call.options), roles(call)
    takes_parameters = is_own(call.verb) and "parameters" in inspect.signature(call.verb).parameters
    for role in dict.fromkeys(role_of[name] for name in inputs):
        given = {name: entry for name, entry in inputs.items() if role_of[name] == role}
        if role == "parameters" and not takes_parameters:
            model = subject.model if isinstance(subject, Point) else subject
            model = with_constants(model, options.get("control"), given) if isinstance(model, Model) else model
            subject = model.with_parameters(dict[str, Any](given))
        elif isinstance(earlier := options.get(role) or {}, Mapping):
            options[role] = {**earlier, **given}
        else:
            raise InputError(f"{role}: a stored point gives every state, so the cases cannot set {', '.join(given)}.")
    return replace(call, subject=subject, options=options)


def self_contained(call: DeferredCall) -> DeferredCall:
    """The call with the profiles that its starts name already read, since a worker may not see their files."""
    from contfish.api.inputs.initial import with_files_read

    starts = {name: call.options[name] for name in ("start", "until") if isinstance(call.options.get(name), Mapping)}
    read = {name: with_files_read(source_of(call), start) for name, start in starts.items()}
    return replace(call, options={**call.options, **read})
