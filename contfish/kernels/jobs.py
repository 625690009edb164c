"""What a model's kernel computes: for each of its jobs, the expressions that it writes. See `contfish.model.layout`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce

import sympy
from sympy import Expr, S, Symbol

from contfish.canonical import functions as f
from contfish.canonical.laws import ControlLaw
from contfish.canonical.pontryagin import Conditions, derive
from contfish.canonical.powers import LOGARITHM, by_powers
from contfish.model import layout
from contfish.model.specification import DOMAIN, Specification

INFINITY = Symbol("<infinity>")


@dataclass(frozen=True)
class SiteJobs:
    """The expressions that a kernel computes at one site."""

    inputs: tuple[str | None, ...]
    """The names in `z`."""
    searched: int
    """How many of them, at the end, are controls that are left to a numerical search."""
    outputs: Mapping[int, Mapping[int, Expr]]
    """For each job, what it writes at each place in `out`."""


def site_jobs(spec: Specification) -> Iterator[SiteJobs]:
    for position, site in enumerate(spec.sites):
        conditions = derive(spec, site)
        controls = [law.control for law in conditions.laws if law.searched]
        tasks = {
            layout.DYNAMICS: _dynamics(conditions, [*map(Symbol, spec.unknowns), *controls], site),
            layout.OUTPUTS: [conditions.closed(output) for output in conditions.outputs],
            layout.HAMILTONIAN: _hamiltonian(conditions, controls) if controls else [],
        }
        jobs = {task: dict(enumerate(expressions)) for task, expressions in tasks.items()}
        for i in range(len(controls)):
            jobs[layout.HAMILTONIAN + layout.ALONG * (i + 1)] = _along(conditions, controls, i)
        outputs = {layout.TASKS * position + task: entries for task, entries in jobs.items() if entries}
        yield SiteJobs((*spec.unknowns, *layout.place_names(spec), *map(str, controls)), len(controls), outputs)


def _dynamics(conditions: Conditions, variables: list[Symbol], site: str) -> list[Expr]:
    # Costates diffuse backward in time, so D ∂λ/∂n enters their weak form with a minus sign.
    costates = [source if site == DOMAIN else -source for source in conditions.costates]
    optimality = [_optimality(law, conditions.goals[law.control]) for law in conditions.laws if law.searched]
    sources = [conditions.closed(source) for source in (*conditions.states, *costates, *optimality)]
    return [*sources, *(entry for source in sources for entry in _gradient(source, variables))]


def _optimality(law: ControlLaw, goal: Expr) -> Expr:
    """The equation that a searched control obeys: it rests on a bound or a kink, or H is level in it."""
    k = law.control
    between = law.on_kinks([kink.function for kink in law.kinks], f.derivative(goal, k))
    return law.choose(k - (law.low or 0), k - (law.high or 0), between)


def _gradient(expression: Expr, variables: list[Symbol]) -> list[Expr]:
    return [f.derivative(expression, variable) for variable in variables]


def _hamiltonian(conditions: Conditions, controls: list[Symbol]) -> list[Expr]:
    """Rival players have no common H that a step must raise. A level one stands for it, where all of theirs exist."""
    laws = [law for law in conditions.laws if law.searched]
    parts = {goal: _part(conditions, goal, controls) for goal in (conditions.goals[k] for k in controls)}
    height = sympy.Add(*parts.values())
    if len(parts) > 1:
        height = f.where(f.less(f.absolute(height), INFINITY), S.Zero, f.UNDEFINED)
    return [
        height,
        *(-INFINITY if law.low is None else law.low for law in laws),
        *(INFINITY if law.high is None else law.high for law in laws),
        *(slopes := [f.derivative(parts[conditions.goals[k]], k) for k in controls]),
        *(entry for slope in slopes for entry in _gradient(slope, controls)),
    ]


def _part(conditions: Conditions, hamiltonian: Expr, controls: list[Symbol]) -> Expr:
    """The terms that hold any of these controls."""
    return conditions.closed(sympy.Add(*(term for term in sympy.Add.make_args(hamiltonian) if term.has(*controls))))


def _along(conditions: Conditions, controls: list[Symbol], i: int) -> dict[int, Expr]:
    """The job for searched control i alone.

    For k ≥ 0, a sum of terms c·k^e is concave if no c·e·(e − 1) is positive.
    """
    k, r = controls[i], len(controls)
    part = _part(conditions, conditions.goals[k], [k])
    low, terms = next(law.low for law in conditions.laws if law.control == k), by_powers(part, k)
    concave = S.Zero
    if terms and low is not None:
        bends = (-c if e == LOGARITHM else c * e * (e - 1) for e, c in terms.items())
        concave = reduce(f.both, (f.at_most(bend, 0) for bend in bends), f.at_most(0, low))
    slope = f.derivative(part, k)
    return {0: part, 1 + 2 * r + i: slope, 1 + 3 * r + i * r + i: f.derivative(slope, k), 1 + 3 * r + r * r: concave}
