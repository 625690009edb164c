"""The commands that compute a course in time: path and simulate."""

from typing import Annotated, Any

import contfish as cf
from contfish.api.sweeps.calls import DeferredCall
from contfish.cli import options, references, supplements, values
from contfish.cli.jobs import CommandJob
from contfish.cli.options import option
from contfish.cli.output import Output
from contfish.cli.policies import model_and_policy, stored_policy
from contfish.errors import InputError


def path(
    model: options.ModelOrStored = None,
    start: options.From = None,
    to: Annotated[
        str | None, option("--to", "FILE.h5:LABEL", "A stored steady state or cycle. By default, each saddle.")
    ] = None,
    method: Annotated[
        str | None, option("--method", "NAME", "For a finite horizon: coordinate-descent, or nash for separate owners.")
    ] = None,
    vary: options.Vary = None,
    at: options.At = None,
    stop: options.Stop = None,
    max_points: options.MaxPoints = None,
    times: options.Times = None,
    settings: options.Set = None,
    tolerance: options.Tolerance = None,
) -> CommandJob:
    """Compute canonical paths to the saddle points, best first; or the optimal path over a finite horizon."""
    if to is not None and (method or vary):
        raise InputError("--method and --vary do not go with --to.")
    if vary and times:
        raise InputError("--times is for one path, and does not go with --vary.")
    if not vary and (at or stop or max_points):
        raise InputError("--at, --stop and --max-points go with --vary.")
    model, to = references.model_and_stored(model, to, "--to")
    chosen = {"start": references.initial(start), "tolerance": tolerance}
    if to is not None:
        chosen |= {"model": None if model is None else references.model(model), "parameters": values.settings(settings)}
        target = references.point(to)
        chosen["times"] = values.times(times, target.parameters)
        return CommandJob(DeferredCall.of(cf.canonical_path, target, check=True, **chosen), _present_paths)
    assert model is not None
    source = references.model(model, settings)
    if not vary:
        chosen["times"] = values.times(times, source.parameters)
        return CommandJob(DeferredCall.of(cf.optimal_path, source, method=method, **chosen), _present_paths)
    ranges, wanted = values.ranges(vary, source.parameters), values.wanted(at, source.parameters)
    if len(ranges) != 1:
        raise InputError("path: give --vary NAME=LOW:HIGH, once.")
    chosen |= {
        "method": method,
        "vary": ranges.popitem(),
        "limits": values.given(at=wanted, stop=stop, max_points=max_points),
    }
    return CommandJob(DeferredCall.of(continued_path, source, **chosen), _present_continued)


def continued_path(
    model: "cf.Model",
    vary: tuple[str, tuple[float, float]],
    limits: dict[str, Any],
    start: Any = None,
    method: str | None = None,
    tolerance: float | None = None,
    **recording: Any,
) -> "tuple[cf.Path] | tuple[cf.Path, cf.Branch]":
    """Continue the best path at the parameter's own value or, if that lies outside the range, at its nearer end."""
    from contfish.api.verbs.path_branches import checked_range

    name, (low, high) = checked_range(model, *vary)
    if not low <= (value := model.parameters[name]) <= high:
        model = model.with_parameters({name: min(max(value, low), high)})
    first = cf.optimal_path(model, start, method=method, tolerance=tolerance, **recording)
    return (first, cf.trace(first, name, (low, high), **limits, **recording)) if first.reached else (first,)


def _present_paths(output: Output, best: "cf.Path") -> None:
    from contfish.views import documents
    from contfish.views.text import tables

    records = [each._record for each in best.candidates]
    output = output.supplemented(supplements.projections(best.candidates))
    output.present(records, {"paths": [], **documents.result(records)}, lambda shown: [tables.paths(shown)])


def _present_continued(output: Output, found: tuple[Any, ...]) -> None:
    from contfish.views import documents
    from contfish.views.text import summaries

    records = [each._record for each in found]
    output.present(records[-1:], {"branches": [], **documents.result(records)}, summaries.results)


def simulate(
    model: options.ModelOrStored = None,
    start: options.From = None,
    control: Annotated[
        list[str] | None,
        option("--control", "NAME=EXPRESSION", "A control's rule, in the states, t and x. Once per control."),
    ] = None,
    policy: Annotated[
        str | None,
        option("--policy", "FILE.h5[:LABEL]", "A stored path or result of hjb. By default, the best for the start."),
    ] = None,
    against: Annotated[
        list[str] | None,
        option("--against", "POLICY", "NAME=EXPRESSION or FILE.h5[:LABEL]: a policy to compare, on the same paths."),
    ] = None,
    paths: Annotated[int | None, option("--paths", "N", "With noise: how many random paths. By default 10000.")] = None,
    seed: Annotated[int | None, option("--seed", "S", "With noise: the seed of the paths. By default 0.")] = None,
    time: Annotated[str | None, option("--time", "T", "When to stop. By default, at the horizon.")] = None,
    times: options.Times = None,
    limit: Annotated[
        str | None, option("--limit", "CONDITION", 'Give the risk that this ever holds, as in "B < 0.2 * K".')
    ] = None,
    settings: options.Set = None,
    tolerance: options.Tolerance = None,
) -> CommandJob:
    """Run a model forward in time, under a given policy."""
    begin = references.initial(start)
    source, stored = model_and_policy(model, policy, settings, begin, control)
    call = DeferredCall.of(
        cf.simulate,
        source,
        start=begin,
        control=values.rules(control),
        policy=stored,
        against=_rival(against, source, begin),
        paths=paths,
        seed=seed,
        time=None if time is None else values.constant(time, f"--time {time}", source.parameters),
        times=values.times(times, source.parameters),
        limit=limit,
        tolerance=tolerance,
    )
    return CommandJob(call, present_simulation)


def present_simulation(output: Output, found: "cf.Path | cf.Ensemble") -> None:
    from contfish.views import documents
    from contfish.views.text import summaries

    output = output.supplemented(supplements.projections([found]))
    output.present([found._record], documents.simulation(found._record), summaries.results)


def _rival(texts: values.Texts, model: "cf.Model", start: Any) -> "dict[str, str] | cf.Path | cf.Policy | None":
    if texts and len(texts) == 1 and references.is_stored(texts[0]):
        return stored_policy(texts[0], model.parameters, start, model)
    return values.assignments(texts, "--against", "NAME=EXPRESSION or FILE.h5[:LABEL]") or None
