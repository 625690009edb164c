"""The commands that compute a course in time: path and simulate."""

from typing import Annotated, Any

import contfish as cf
from contfish.cli import options, references, values
from contfish.cli.options import option
from contfish.cli.output import Output, output_to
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
    settings: options.Set = None,
    file: options.File = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    tolerance: options.Tolerance = None,
) -> None:
    """Compute canonical paths to the saddle points, best first; or the optimal path over a finite horizon."""
    if to is not None and (method or vary):
        raise InputError("--method and --vary are for a finite horizon, and do not go with --to.")
    if not vary and (at or stop or max_points):
        raise InputError("--at, --stop and --max-points go with --vary.")
    with output_to(file, plot, as_json) as output:
        from contfish.views import documents, tables

        model, to = references.model_and_stored(model, to, "--to")
        initial = references.initial(start)
        if to is None:
            assert model is not None
            source = references.model(model, settings)
            if vary:
                limits = values.given(stop=stop, max_points=max_points)
                return _vary(output, source, initial, vary, at, limits, method=method, tolerance=tolerance)
            found = output.compute(cf.optimal_path, source, initial, method=method, tolerance=tolerance).candidates
        else:
            other = None if model is None else references.model(model)
            chosen = {"model": other, "parameters": values.settings(settings), "tolerance": tolerance}
            found = [output.compute(cf.canonical_path, references.point(to), initial, check=True, **chosen)]
        records = [each._record for each in found]
        output.present(records, {"paths": [], **documents.result(records)}, lambda shown: [tables.paths(shown)])


def _vary(
    output: Output, model: "cf.Model", initial: Any, vary: list[str], at: values.Texts, limits: Any, **chosen: Any
) -> None:
    """Continue the best path at the parameter's own value or, if that lies outside the range, at its nearer end."""
    from contfish.api.varying import checked_range
    from contfish.views import documents, tables

    ranges, wanted = values.ranges(vary, model.parameters), values.wanted(at, model.parameters)
    if len(ranges) != 1:
        raise InputError("path: give --vary NAME=LOW:HIGH, once.")
    name, (low, high) = checked_range(model, *ranges.popitem())
    if not low <= (value := model.parameters[name]) <= high:
        model = model.with_parameters({name: min(max(value, low), high)})
    first = output.compute(cf.optimal_path, model, initial, **chosen)
    records: list[Any] = [first._record]
    if first.reached:
        records = [output.compute(cf.trace, first, name, (low, high), at=wanted, **limits)._record]
    document = {"branches": [], **documents.result([first._record, *records[: first.reached]])}
    output.present(records, document, lambda shown: [tables.branch(*shown) if first.reached else tables.paths(shown)])


def simulate(
    model: options.ModelOrStored = None,
    start: options.From = None,
    control: Annotated[
        list[str] | None,
        option("--control", "NAME=EXPRESSION", "A control's rule, in the states, t and x. Once per control."),
    ] = None,
    policy: Annotated[
        str | None,
        option("--policy", "FILE.h5[:LABEL]", "A stored path or result of hjb. By default, the file's best."),
    ] = None,
    against: Annotated[
        list[str] | None,
        option("--against", "POLICY", "NAME=EXPRESSION or FILE.h5[:LABEL]: a policy to compare, on the same paths."),
    ] = None,
    paths: Annotated[int | None, option("--paths", "N", "With noise: how many random paths. By default 10000.")] = None,
    seed: Annotated[int | None, option("--seed", "S", "With noise: the seed of the paths. By default 0.")] = None,
    time: Annotated[str | None, option("--time", "T", "When to stop. By default, at the horizon.")] = None,
    settings: options.Set = None,
    file: options.File = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    tolerance: options.Tolerance = None,
) -> None:
    """Run a model forward in time, under a given policy."""
    with output_to(file, plot, as_json) as output:
        from contfish.views import documents, simulations, statistics

        source, stored = model_and_policy(model, policy, settings)
        chosen = values.given(
            control=values.assignments(control, "--control", "NAME=EXPRESSION") or None,
            policy=stored,
            against=_rival(against),
            paths=paths,
            seed=seed,
            time=None if time is None else values.constant(time, f"--time {time}", source.parameters),
            tolerance=tolerance,
        )
        record = output.compute(cf.simulate, source, references.initial(start), **chosen)._record
        summary = statistics.summary if record.kind == "ensemble" else simulations.summary
        output.present([record], documents.simulation(record), lambda shown: map(summary, shown))


def model_and_policy(
    model: str | None, policy: str | None, settings: values.Texts
) -> "tuple[cf.Model, cf.Path | cf.Policy | None]":
    """A stored policy brings its own model."""
    stored = None if policy is None else _policy(policy)
    if model is not None:
        return references.model(model, settings), stored
    if policy is None:
        raise InputError("MODEL is missing. Give a model file, a name from 'contfish list', or --policy FILE.h5.")
    return references.configured(references.model_of(stored, policy), settings), stored


def _rival(texts: values.Texts) -> "dict[str, str] | cf.Path | cf.Policy | None":
    if texts and len(texts) == 1 and references.is_stored(texts[0]):
        return _policy(texts[0])
    return values.assignments(texts, "--against", "NAME=EXPRESSION or FILE.h5[:LABEL]") or None


def _policy(text: str) -> "cf.Path | cf.Policy":
    """Of a whole file: its last optimal feedback policy, or else its best canonical path."""
    reference = references.Reference.parse(text)
    with cf.open(reference.file) as stored:
        if not reference.label:
            policies = [each for label in stored if isinstance(each := stored[label], cf.Policy)]
            optimal = [each for each in policies if not each._record.origin.settings["control"]]
            return (optimal or policies)[-1] if policies else _best(stored.paths, text)
        found = stored[reference.label]
    if not isinstance(found, cf.Path | cf.Policy):
        raise InputError(f"--policy {text}: a policy is a path or a result of hjb, with a label such as p1.")
    return found


def _best(paths: "list[cf.Path]", file: str) -> "cf.Path":
    reached = [each for each in paths if each._record.kind in ("canonical", "optimal") and each.reached]
    if not reached:
        raise InputError(f"--policy {file}: it holds no canonical path that was reached. Store one with 'path -o'.")
    return max(reached, key=_merit)


def _merit(path: "cf.Path") -> tuple[float, ...]:
    """Without discounting there is no value: the target's profit decides, and then what is gained on the way."""
    record = path._record
    sign = -1 if record.origin.model and "cost" in record.origin.model.tables["objective"] else 1
    if path.value is None and record.target:
        return record.target.values["profit"], sign * record.measures.get("excess", 0)
    return (sign * record.measures["value"],)
