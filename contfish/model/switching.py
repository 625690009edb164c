"""A model's jumps and kinks, found from its expressions: the switching functions, and the times at which they switch.

Every method that must land on a jump or a kink asks here. `switches` lists them, `pinned` gives the smooth
expression that holds on one side of each, and `switching_times` locates those that depend on t alone.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Flag, auto
from functools import cached_property

import numpy as np

from contfish.errors import ComputationError
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.lookup import Lookup
from contfish.model.expressions.rewriting import ONE, ZERO, call, terms
from contfish.model.expressions.tree import ORDERINGS, TRUTHS, Call, Expression, Name, Number, names
from contfish.model.layout import TIME
from contfish.model.specification import Specification

BLUR = 1e-13
"""The relative distance within which a time is not told from that of a switch."""

MOST_CHANGES = 200_000

Known = Callable[[np.ndarray], Mapping[str, float | np.ndarray]]
"""The values of all names, at places on a line."""

_TWO = Number(2.0)
_CONTINUOUS = ("min", "max", "abs", "sqrt", "^")
_TRIALS = 32
_DECADES = np.concatenate([-np.geomspace(1e15, 1e-15, 121), np.geomspace(1e-15, 1e15, 121)])


class On(Flag):
    """What a switch depends on, beside the parameters. `switch.on == On.TIME` holds for one on t alone."""

    TIME = auto()
    STATES = auto()
    """Or their costates."""
    CONTROLS = auto()
    PLACE = auto()
    """Coordinates and measured fields."""


@dataclass(frozen=True)
class Switch:
    """A surface on which expressions jump or have a kink."""

    function: Expression
    """The switching function, which changes sign on the surface."""
    label: Expression
    """A whole number that changes there and nowhere else: 1 where `function` is positive and else 0, or, for `mod`
    and `floor`, the number of the tooth. Of an equality, it is its truth."""
    on: On = field(compare=False)
    hosts: tuple[Expression, ...] = field(compare=False, repr=False)
    """The expressions that it was sought in, and the switching functions of all that were found there."""

    @cached_property
    def jump(self) -> bool:
        """Whether a value may jump. Otherwise only slopes do, at any parameters, as in `where(x > a, x - a, 0)`."""
        return any(_jumps(host, self) for host in self.hosts)


def expressions_of(spec: Specification) -> list[Expression]:
    """The expressions that may depend on time or the solution: rates, inflows, noises, bounds, laws and the like."""
    found = [
        *(e for s in spec.states.values() for e in (*s.sources.values(), *s.costate_sources.values(), s.noise)),
        *(e for control in spec.controls.values() for e in (control.min, control.max, control.law)),
        *((*spec.objective.profits.values(), spec.objective.discount) if spec.objective else ()),
        *(constraint.slack for constraint in spec.constraints.values()),
        *(definition.expression for definition in spec.definitions.values()),
    ]
    return [expression for expression in found if expression]


def switches(spec: Specification, expressions: Iterable[Expression] | None = None) -> list[Switch]:
    """The switches in these expressions, or in all of the model: each once, and the inner ones first.

    Those that depend on parameters alone are left out.
    """
    expressions = expressions_of(spec) if expressions is None else list(expressions)
    found = {label: function for part in _parts(expressions) for function, label in _surfaces(part)}
    hosts, constants = (*expressions, *found.values()), {*spec.parameters, "pi"}
    kinds = {TIME: On.TIME} | dict.fromkeys(spec.unknowns, On.STATES) | dict.fromkeys(spec.controls, On.CONTROLS)
    listed = []
    for label, function in found.items():
        on = On(0)
        for name in names(function) - constants:
            on |= kinds.get(name, On.PLACE)
        listed += [Switch(function, label, on, hosts)] if on else []
    return listed


def pinned(expression: Expression, sides: Mapping[Switch, Expression]) -> Expression:
    """The expression with each of these switches held at a value of its label, which may be a number or a name.

    It equals the original where the labels have those values, and goes on smoothly beyond.
    """
    return _pinned(expression, {switch.label: side for switch, side in sides.items()})


def switching_times(
    expressions: Iterable[Expression], parameters: Mapping[str, float], start: float, end: float
) -> np.ndarray:
    """The times between `start` and `end` at which a switch on t alone switches, in order and to rounding."""
    expressions = list(expressions)
    sharp = {label for part in _parts(expressions) for _, label in _surfaces(part)}
    changes = _changes_by_label(time_labels(expressions, parameters), parameters, start, end)
    times = np.unique(np.concatenate([[], *(times for label, times in changes.items() if label in sharp)]))
    times = times[(times > start + 4 * BLUR * (abs(start) or 1e-5 * end)) & (times < end - 4 * BLUR * abs(end))]
    return times[np.diff(times, prepend=-np.inf) > 4 * BLUR * np.abs(times)]


def breaks(expressions: Iterable[Expression], parameters: Mapping[str, float], start: float, end: float) -> np.ndarray:
    """The times that an integrator must land on: both ends, the switching times, and the peaks of pulses and waves."""
    return label_changes(time_labels(expressions, parameters), parameters, start, end)


def labels(expressions: Iterable[Expression]) -> list[Call]:
    """Whole numbers that change at each switch, and at the peak of each pulse or wave, with the inner ones first.

    A step over which none of them changes passes over no feature. Each is a call whose first argument varies with
    the distance from that feature.
    """
    parts = _parts(expressions)
    shaped = {id(inner) for inner in _parts(argument for part in parts for argument in _shaping(part))}
    found = ([*(label for _, label in _surfaces(part)), *_peaks(part, id(part) in shaped)] for part in parts)
    return list(dict.fromkeys(label for some in found for label in some))


def time_labels(expressions: Iterable[Expression], parameters: Iterable[str]) -> list[Call]:
    """The `labels` that depend on t alone."""
    constants = {*parameters, "pi"}
    return [label for label in labels(e for e in expressions if TIME in names(e)) if names(label) - constants == {TIME}]


def label_changes(timed: Iterable[Expression], parameters: Mapping[str, float], start: float, end: float) -> np.ndarray:
    """The times at which one of the `time_labels` changes, with both ends."""
    return np.unique(np.concatenate([[start, end], *_changes_by_label(timed, parameters, start, end).values()]))


def changes_along(
    inner_first: Iterable[Expression], known: Known, scan: np.ndarray, most: int = MOST_CHANGES
) -> dict[Expression, np.ndarray]:
    """For each of these labels, the places just after it changes on a line, which `scan` samples from end to end.

    Both sides of each change join the scan for the next label, so a season that it opens is seen, however short.
    """
    found, changes = scan[[0, -1]], {}
    for label in inner_first:
        between = found[:-1, None] + np.diff(found)[:, None] * np.linspace(0, 1, 17)
        beside = found[:, None] * (1 + BLUR * np.array([-1, 1]))
        points = np.unique(np.concatenate([scan, between.ravel(), beside.ravel()]).clip(scan[0], scan[-1]))
        changes[label] = _changes(label, known, points, most)
        found = np.union1d(found, changes[label])
    return changes


def _parts(expressions: Iterable[Expression]) -> list[Call]:
    """Every call in them once, the inner ones first."""
    found: dict[int, Call] = {}

    def visit(part: Expression) -> None:
        if isinstance(part, Call) and id(part) not in found:
            for argument in part.arguments:
                visit(argument)
            found[id(part)] = part

    for expression in expressions:
        visit(expression)
    return list(found.values())


def _surfaces(part: Call) -> list[tuple[Expression, Call]]:
    """The switching function and the label of each switch that this call itself makes."""
    match part:
        case Call(Lookup() as rows, (argument,)):
            return [(call(rows.with_steps((-1.0) ** np.arange(len(rows.rows))), argument), call(rows.row, argument))]
        case Call("mod", (top, period)):
            teeth = call("/", top, period)
            return [(call("sin", call("*", Name("pi"), teeth)), _floor(teeth))]
        case Call("==" | "!=", (left, right)):
            return [(call("-", left, right), call("==", left, right))]
        case Call("where" | "and" | "or", arguments):
            conditions = arguments[:1] if part.function == "where" else arguments
            return [(bare, call("==", bare, ZERO)) for bare in conditions if not is_truth(bare)]
    if (compared := _compared(part)) is None:
        return []
    function, _ = _oriented(*compared)
    return [(function, call(">", function, ZERO))]


def _compared(part: Call) -> tuple[Expression, Expression] | None:
    """The two quantities whose order decides this call's branch."""
    match part:
        case Call("<" | "<=" | ">" | ">=" | "min" | "max", (left, right)):
            return left, right
        case Call("abs" | "atan2", (argument, *_)):
            return argument, ZERO
        case Call("sqrt", (square,)) | Call("^", (square, Number(0.5))):
            match square:
                case Call("^", (root, Number(2.0))):
                    return root, ZERO
                case Call("*", (root, other)) if root == other:
                    return root, ZERO
    return None


def _oriented(left: Expression, right: Expression) -> tuple[Expression, bool]:
    """±(left − right), written alike whichever way round the comparison was, and whether the sign is +."""
    signed = [
        (-sign, Number(-term.value)) if isinstance(term, Number) and term.value < 0 else (sign, term)
        for sign, term in terms(call("-", left, right))
        if term != ZERO
    ]
    signed.sort(key=lambda entry: (isinstance(entry[1], Number), repr(entry[1])))
    (lead, function), *rest = signed or [(1, ZERO)]
    for sign, term in rest:
        function = call("+" if sign == lead else "-", function, term)
    return function, lead > 0


def is_truth(expression: Expression) -> bool:
    return isinstance(expression, Call) and expression.function in TRUTHS


def _floor(expression: Expression) -> Call:
    return call("-", expression, call("mod", expression, ONE))


def _shaping(part: Call) -> tuple[Expression, ...]:
    """The arguments of which this call may make a pulse: all but terms, factors, numerators and branches."""
    if part.function in ("+", "-", "*", "neg"):
        return ()
    return part.arguments[{"/": slice(1, 2), "where": slice(1)}.get(part.function, slice(None))]


def _peaks(part: Call, shaped: bool) -> Iterator[Call]:
    """Labels that change at a wave's crest, at a front, or where a square vanishes that is `shaped` into a pulse."""
    match part:
        case Call("sin" | "cos" as function, (angle,)):
            yield _floor(call("-", call("/", angle, Name("pi")), Number(0.5 * (function == "sin"))))
        case Call("tanh" | "cosh" | "atan" | "erf", (argument,)):
            yield call(">", argument, ZERO)
        case Call("exp" | "^", (argument, *_)) if shaped:
            yield call(">", argument, ZERO)
        case Call("*", (left, right)) if shaped and names(left) & names(right):
            yield from (call(">", factor, ZERO) for factor in (left, right))


def _pinned(expression: Expression, sides: Mapping[Expression, Expression]) -> Expression:
    """`sides` are by label."""
    if not isinstance(expression, Call):
        return expression
    function, arguments = expression.function, [_pinned(argument, sides) for argument in expression.arguments]
    if function in ("where", "and", "or"):
        for i, bare in enumerate(expression.arguments[: 1 if function == "where" else 2]):
            if not is_truth(bare) and (vanishes := sides.get(call("==", bare, ZERO))):
                arguments[i] = call("-", ONE, vanishes)
        return call(function, *arguments)
    side = next((sides.get(label) for _, label in _surfaces(expression)), None)
    if side is None or function == "atan2":
        return call(function, *arguments)
    if isinstance(function, Lookup):
        knot, slope = (call(each.by_row, side) for each in (function.with_steps(function.rows[:, 0]), function.slope))
        return call("+", call(function.by_row, side), call("*", slope, call("-", arguments[0], knot)))
    if function in ("==", "!="):
        return call("-", ONE, side) if function == "!=" else side
    if function == "mod":
        return call("-", arguments[0], call("*", arguments[1], side))
    compared = _compared(expression)
    assert compared is not None
    above, below = (side, call("-", ONE, side))[:: 1 if _oriented(*compared)[1] else -1]
    if function in ORDERINGS:
        return above if ">" in function else below
    if function in ("min", "max"):
        return call("where", above if function == "max" else below, *arguments)
    sign = call("-", call("*", _TWO, above), ONE)
    return call("*", sign, _pinned(compared[0], sides))


def _jumps(host: Expression, switch: Switch) -> bool:
    """Test the two sides for equality on the surface, at random values of all names and sides of all other switches.

    Where that cannot be done, the calls that make the switch decide by their kind.
    """
    found = [(part, label) for part in _parts([host]) for _, label in _surfaces(part)]
    makers = {part.function for part, label in found if label == switch.label}
    if any(isinstance(maker, Lookup) for maker in makers):
        return host != switch.function and any(isinstance(maker, Lookup) and maker.steps for maker in makers)
    if not makers or makers & {"==", "!=", "where", "and", "or", "atan2"}:
        return bool(makers)
    others = dict.fromkeys(label for _, label in found if label != switch.label)
    sides: dict[Expression, Expression] = {label: Name(f"<side {i}>") for i, label in enumerate(others)}
    random = np.random.default_rng(0)
    values = {name: random.uniform(0.3, 1.7, (_TRIALS, 1)) for name in sorted(names(host))}
    values |= {f"<side {i}>": random.integers(0, 2, (_TRIALS, 1)).astype(float) for i in range(len(others))}
    host, function = _pinned(host, sides), _pinned(switch.function, sides)
    for name in sorted(names(function) & names(switch.function) - {"pi"}):
        root = _root(function, name, values)
        places = root + (np.abs(root) + 1e-3) * np.array([-1e-7, 1e-7, -1e-11, 1e-11])
        beside = np.broadcast_to(evaluate(host, {**values, name: places}), places.shape)
        beside = beside[np.isfinite(beside).all(axis=1) & np.isfinite(root[:, 0])]
        if len(beside) >= _TRIALS / 4:
            wide, narrow = np.abs(beside[:, 1::2] - beside[:, ::2]).T
            return bool((narrow > 0.9 * wide + 4e-15 * np.abs(beside).max(axis=1)).any())
    return not makers <= set(_CONTINUOUS)


def _root(function: Expression, name: str, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each row of values, the change of sign in `name` that is nearest to 1, or NaN."""
    scan = np.broadcast_to(evaluate(function, {**values, name: _DECADES}), (_TRIALS, len(_DECADES)))
    changes = ((scan[:, 1:] > 0) != (scan[:, :-1] > 0)) & np.isfinite(scan[:, 1:] + scan[:, :-1])
    nearest = np.where(changes, np.abs(np.arcsinh(_DECADES[1:] - 1)), np.inf).argmin(axis=1)[:, None]
    low, high, positive = _DECADES[nearest], _DECADES[nearest + 1], np.take_along_axis(scan, nearest, 1) > 0
    for _ in range(52):
        middle = (low + high) / 2
        same = (np.asarray(evaluate(function, {**values, name: middle})) > 0) == positive
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return np.where(changes.any(axis=1, keepdims=True), high, np.nan)


def _changes_by_label(
    timed: Iterable[Expression], parameters: Mapping[str, float], start: float, end: float
) -> dict[Expression, np.ndarray]:
    return changes_along(timed, lambda t: {**parameters, TIME: t}, np.linspace(start, end, 4097))


def _changes(label: Expression, known: Known, scan: np.ndarray, most: int) -> np.ndarray:
    """Bisect, and keep each half over which the label changes."""
    values = np.round(np.asarray(evaluate(label, known(scan))))
    left, right, before, after = scan[:-1], scan[1:], values[:-1], values[1:]
    for _ in range(64):
        changes = np.abs(after - before) > 0
        left, right, before, after = left[changes], right[changes], before[changes], after[changes]
        if len(left) > most:
            raise ComputationError(f"the forcing turns over {most:,} times by t = {scan[-1]:g}. Simulate less time.")
        middle = (left + right) / 2
        if not ((left < middle) & (middle < right)).any():
            return right
        there = np.round(evaluate(label, known(middle)))
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
        before, after = np.concatenate([before, there]), np.concatenate([there, after])
    return right[np.abs(after - before) > 0]
