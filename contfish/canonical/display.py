"""The canonical system, for people to read."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import sympy
from sympy import Expr, Function, S, Symbol
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from contfish.canonical import functions as f
from contfish.canonical.agents import agents, bound_players, peers, priced_states
from contfish.canonical.laws import ControlLaw
from contfish.canonical.pontryagin import Conditions, derive
from contfish.canonical.translation import symbolic
from contfish.errors import InputError
from contfish.model.expressions.tree import Expression
from contfish.model.specification import DOMAIN, VOLUME, Objective, Specification, State, by_axis

_INFIX = {
    f.less: ("<", "<"),
    f.at_most: ("<=", r"\le"),
    f.equal: ("==", "="),
    f.both: ("and", r"\wedge"),
    f.either: ("or", r"\vee"),
}
_NAMES = {f.maximum: "max", f.minimum: "min", f.absolute: "abs", f.modulo: "mod", f.where: "where"}


@dataclass(frozen=True)
class _Notation:
    """How an expression is written, and templates for the parts of an equation."""

    write: Callable[[Expr], str]
    rate: str
    diffusion: str
    current: str
    drift: str
    flux: str
    equation: str
    crossing: str
    """What a current carries across a boundary."""
    slopes: str
    """A factor times the product of two gradients."""


@dataclass(frozen=True)
class _Line:
    formula: str
    remark: str = ""


class _Text(StrPrinter):
    def _print_Function(self, call: Expr) -> str:
        if call.func in _INFIX:
            return "(" + self.stringify(call.args, f" {_INFIX[call.func][0]} ") + ")"
        return f"{_NAMES.get(call.func, call.func.__name__)}({self.stringify(call.args, ', ')})"


class _Latex(LatexPrinter):
    def _print_log10(self, call: Expr, exp: str | None = None) -> str:
        power = f"^{{{exp}}}" if exp else ""
        return rf"\log_{{10}}{power}{{\left({self._print(call.args[0])} \right)}}"

    def _print_Function(self, call: Expr, exp: str | None = None) -> str:
        if call.func in _INFIX:
            return r"\left[" + f" {_INFIX[call.func][1]} ".join(map(self._print, call.args)) + r"\right]"
        return super()._print_Function(Function(_NAMES[call.func])(*call.args) if call.func in _NAMES else call, exp)


TEXT = _Notation(
    lambda e: _Text().doprint(e).replace("**", "^"),
    *("d{}/dt", "{} d/dx({} d{}/dx)", " - d/dx({} {})", " - {} d{}/dx", "{} d{}/dn", "{} = {}", " - ({} . n) {}"),
    " + {} d{}/dx d{}/dx",
)
LATEX = _Notation(
    _Latex({"inv_trig_style": "full"}).doprint,
    *(r"\partial_t {}", r"{} \partial_x\left({} \partial_x {}\right)", r" - \partial_x\left({} {}\right)"),
    *(r" - {} \partial_x {}", r"{} \partial_n {}", "{} &= {}", r" - ({} \cdot n) {}"),
    r" + {} \partial_x {} \partial_x {}",
)
_ON_REGION = {
    TEXT: replace(
        TEXT,
        diffusion="{} div({} grad {})",
        current=" - div({} {})",
        drift=" - {} . grad {}",
        slopes=" + {} grad {} . grad {}",
    ),
    LATEX: replace(
        LATEX,
        diffusion=r"{} \nabla \cdot \left({} \nabla {}\right)",
        current=r" - \nabla \cdot \left({} {}\right)",
        drift=r" - {} \cdot \nabla {}",
        slopes=r" + {} \nabla {} \cdot \nabla {}",
    ),
}


def as_text(spec: Specification) -> str:
    blocks = []
    for heading, lines in _sections(spec, TEXT):
        rows = (f"  {line.formula}" + (f"    ({line.remark})" if line.remark else "") for line in lines)
        blocks.append("\n".join([heading, *rows]))
    return "\n\n".join([*blocks, *_validity(spec)]) + "\n"


def as_latex(spec: Specification) -> str:
    def escaped(text: str) -> str:
        return text.replace("_", r"\_").replace("^", r"\^{}")

    rows = []
    for heading, lines in _sections(spec, LATEX):
        rows.append(rf"& \textbf{{{escaped(heading)}}}")
        rows += [line.formula + (rf" && \text{{{escaped(line.remark)}}}" if line.remark else "") for line in lines]
    return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}\n"


def _sections(spec: Specification, notation: _Notation) -> Iterator[tuple[str, list[_Line]]]:
    sites = (DOMAIN, *spec.region.pieces) if spec.region else (DOMAIN,) if spec.periodic else spec.sites
    notation = _ON_REGION[notation] if spec.region else notation
    for site in sites:
        if site != DOMAIN and spec.region:
            heading = f"On {spec.region.spelled(site)}"
        elif site != DOMAIN and spec.domain:
            place = spec.domain.start if site == "left" else spec.domain.end
            heading = f"At the {site} end, x = {TEXT.write(readable(symbolic(place)))}"
        else:
            heading = "On the domain" if spec.domain else "Canonical system" if spec.objective else "Equations"
        yield heading + (", whose ends are joined" if spec.periodic else ""), list(_lines(spec, site, notation))
    if limits := list(_constraint_lines(spec, notation)):
        yield (
            "Constraints. The system above holds off them; where one binds, H gains its multiplier times its slack",
            limits,
        )
    if spec.objective and spec.objective.earliest:
        yield "At a horizon that is chosen between its bounds", [_free_end(spec.objective, notation)]
    noises = [
        _Line(notation.write(readable(symbolic(state.noise))), f"the factor of dW in d{name}, in Itô's sense")
        for name, state in spec.states.items()
        if state.noise
    ]
    if noises:
        yield "Noise, which the system above leaves out", noises


def _constraint_lines(spec: Specification, notation: _Notation) -> Iterator[_Line]:
    for name, constraint in spec.constraints.items():
        formula = notation.equation.format(
            notation.write(Symbol(f"slack_{name}")), notation.write(readable(symbolic(constraint.slack)))
        )
        where = " at the horizon" if constraint.at_horizon else ""
        whom = f", for {' and '.join(bound_players(spec, constraint.slack))}" if spec.is_game else ""
        yield _Line(formula, f"at least 0{where}, with the multiplier mu_{name}{whom}")


def _free_end(objective: Objective, notation: _Notation) -> _Line:
    salvage = symbolic(objective.salvage) if objective.salvage else S.Zero
    forgone = symbolic(objective.discount) * salvage - f.derivative(salvage, Symbol("t"))
    return _Line(
        notation.equation.format("H", notation.write(readable(forgone))), "what waiting costs of the salvage value"
    )


def _lines(spec: Specification, site: str, notation: _Notation) -> Iterator[_Line]:
    def write(expression: Expr) -> str:
        return notation.write(readable(expression))

    conditions, derived = (_sharp(derive(version, site, selecting=False)) for version in (spec, _all_derived(spec)))
    remarks = _selections(spec) if site == DOMAIN else {}
    for agent, hamiltonian in zip(agents(spec), conditions.hamiltonians, strict=True):
        if hamiltonian != 0:
            name, whose = (f"H_{agent.name}", f" of {agent.name}") if agent.name else ("H", "")
            formula = notation.equation.format(write(Symbol(name)), write(hamiltonian))
            yield _Line(formula, f"the Hamiltonian{whose}, in current value")
    for i, state in enumerate([*spec.states.values()] * (1 + len(agents(spec)))):
        costate = i >= len(spec.states)
        unknown = write(Symbol(spec.unknowns[i]))
        if site in state.fixed:
            yield _Line(notation.equation.format(unknown, "0" if costate else write(symbolic(state.fixed[site]))))
            continue
        if site in state.inlets and not costate:
            yield _Line(notation.equation.format(unknown, write(symbolic(state.inlets[site]))), "where it enters")
            continue
        across, within = _nonlinear_transport(spec, i, site, notation)
        if state.uniform:
            source = (*conditions.states, *conditions.costates)[i] * (-1 if costate and site != DOMAIN else 1)
            if source != 0 or within:
                formula = notation.equation.format(write(Symbol(f"G_{spec.unknowns[i]}")), write(source) + within)
                yield _Line(formula, "a total: the integrals of G over the domain and its boundary add up to 0")
            continue
        if not (across or _has_equation(state, site, costate)):
            continue
        versions = [((*conditions.states, *conditions.costates)[i], remarks.get(spec.unknowns[i], ""))]
        if costate and site in state.costate_sources:
            versions = [(versions[0][0], "as written"), (derived.costates[i - len(spec.states)], "as derived")]
        for source, remark in versions:
            left, transport = _transport(spec, state, site, costate, unknown, notation)
            left = "0" if state.mass and site == DOMAIN else (left * (left != "0") + across).lstrip(" +") or "0"
            yield _Line(notation.equation.format(left, write(source) + transport + within), remark)
    derivable = {law.control: law for law in derived.laws}
    owners = {k: f"chosen by {agent.name}" if agent.name else "" for agent in agents(spec) for k in agent.controls}
    for law in conditions.laws:
        goal = conditions.goals[law.control]
        if spec.controls[str(law.control)].law:
            yield from _law_lines(law, goal, notation, "as written")
            if derivable[law.control] != law:
                yield from _law_lines(derivable[law.control], goal, notation, "as derived")
        else:
            yield from _law_lines(law, goal, notation, owners[law.control.name])


def _selections(spec: Specification) -> dict[str, str]:
    """Which solution is taken, for each costate of a game that its equation may leave open."""
    remarks = {}
    for agent in agents(spec) if spec.is_game else ():
        for name, costate in agent.costates.items():
            if not agent.objective.horizon and name not in priced_states(spec, agent):
                remarks[costate] = f"it is 0, since {name} does not concern {agent.name}"
            elif others := peers(spec, agent):
                remarks[costate] = f"at equal discounts, {agent.name} is taken to value {name} as {others[0].name} does"
    return remarks


def _has_equation(state: State, site: str, costate: bool) -> bool:
    """Whether a state or its costate has an equation at this site.

    Without diffusion, a state has a condition where the current enters, and its costate where it leaves.
    """
    if site == DOMAIN or state.diffusion:
        return True
    if costate or not state.velocity:
        return site in state.outflow
    return site not in state.outflow or site in state.fluxes


def _transport(
    spec: Specification, state: State, site: str, costate: bool, unknown: str, notation: _Notation
) -> tuple[str, str]:
    """The left side of an equation, and what its right side has beyond the source."""
    diffusion, velocity = (
        _factor(_components(e), word, notation) if e else None
        for e, word in ((state.diffusion, "diag"), (state.velocity, ""))
    )
    if site == DOMAIN:
        spread = notation.diffusion.format(" -" if costate else " +", diffusion, unknown) if diffusion else ""
        carried = (notation.drift if costate else notation.current).format(velocity, unknown) if velocity else ""
        return notation.rate.format(unknown), spread + carried
    spread = notation.flux.format(diffusion, unknown) if diffusion else ""
    carried = f" {'+' if site == 'left' else '-'} {velocity} {unknown}" if velocity and not costate else ""
    carried = notation.crossing.format(velocity, unknown) if carried and spec.region else carried
    return (spread + carried).lstrip(" +") or "0", ""


def _nonlinear_transport(spec: Specification, field: int, site: str, notation: _Notation) -> tuple[str, str]:
    """What cross-diffusion, and a diffusion that depends on the states, add to an unknown's equation.

    That is the first on the left of a boundary's condition, and the second on the right of the domain's equation.
    """
    states, across, within = [*spec.states], "", ""
    block, own = divmod(field, len(states))
    written = [notation.write(readable(Symbol(name))) for name in spec.unknowns]
    for i, state in enumerate(spec.states.values()):
        terms = {states[i]: state.diffusion} if state.diffusion else {}
        for other, mobility in (terms | dict(state.cross)).items():
            j, parts, price = states.index(other), _components(mobility), written[block * len(states) + i]
            if i != j and own == (j if block else i):
                pair = _factor(parts, "diag", notation), price if block else written[j]
                across += " + " + notation.flux.format(*pair)
                within += notation.diffusion.format(" -" if block else " +", *pair)
            if block and any(slopes := [f.derivative(part, Symbol(states[own])) for part in parts]):
                within += notation.slopes.format(_factor(slopes, "diag", notation), written[j], price)
    return ("", within) if site == DOMAIN else (across, "")


def _components(expression: Expression) -> list[Expr]:
    return [symbolic(part) for part in by_axis(expression, 1)]


def _factor(parts: list[Expr], prefix: str, notation: _Notation) -> str:
    """A coefficient, or one for each axis."""
    text = ", ".join(notation.write(readable(part)) for part in parts)
    if len(parts) > 1:
        return f"{prefix}({text})"
    return f"({text})" if parts[0].is_Add or text.startswith("-") else text


def _law_lines(law: ControlLaw, hamiltonian: Expr, notation: _Notation, how: str) -> Iterator[_Line]:
    k = law.control
    bounds = [
        f"{word} {TEXT.write(readable(bound))}"
        for word, bound in (("at least", law.low), ("at most", law.high))
        if bound is not None
    ]
    if law.fraction is not None:
        sides, remarks = (Symbol(f"sigma_{k}"), hamiltonian.diff(k)), [_switching_remark(law)]
        bounds = []
    elif law.searched:
        sides, remarks = (S.Zero, hamiltonian.diff(k)), [f"solved numerically for the best {k}"]
    else:
        sides, remarks = (k, law.interior), [] if how == "as written" else ["where H has a peak; else a bound"]
    formula = notation.equation.format(*(notation.write(readable(side)) for side in sides))
    yield _Line(formula, "; ".join(filter(None, [how, *remarks, " and ".join(bounds)])))


def _sharp(conditions: Conditions) -> Conditions:
    """The conditions, with the regimes of each linear control told by the sign of its switching function."""
    signs: dict[Expr, Expr] = {}
    for law in conditions.laws:
        if law.fraction is not None and law.low is not None:
            sigma = Symbol(f"sigma_{law.control}")
            signs |= {law.at_low: f.less(sigma, 0), law.at_high: f.less(0, sigma)}
            signs[law.fraction] = (law.control - law.low) / (law.high - law.low)
    return replace(conditions, costates=tuple(source.xreplace(signs) for source in conditions.costates))


def _switching_remark(law: ControlLaw) -> str:
    low, high = (TEXT.write(readable(bound)) for bound in (law.low, law.high))
    return (
        f"the switching function: {law.control} is {high} where it is positive, {low} where it is negative, "
        "and singular where it stays 0"
    )


def _all_derived(spec: Specification) -> Specification:
    """The model without the hand-written parts, but for laws that nothing could replace."""
    states = {name: replace(state, costate_sources={}) for name, state in spec.states.items()}
    controls = {name: replace(control, law=None) for name, control in spec.controls.items()}
    try:
        for site in spec.sites:
            derive(replace(spec, controls=controls), site)
    except InputError:
        return replace(spec, states=states)
    return replace(spec, states=states, controls=controls)


def _validity(spec: Specification) -> Iterator[str]:
    limits = [
        f"{name} {relation} {TEXT.write(readable(symbolic(bound)))}"
        for name, state in spec.states.items()
        for relation, bound in ((">=", state.min), ("<=", state.max))
        if bound
    ]
    if limits:
        yield (
            f"The model is valid for {', '.join(limits)}. These are not constraints: a branch ends where it crosses\n"
            "one, a simulated stock is absorbed at its min, and a path that crosses one is not admissible."
        )


def readable(expression: Expr) -> Expr:
    """An expression in sympy's own functions, without the marks and guards that only computing needs."""
    if expression.is_Rational and expression.q > 4:
        return sympy.Float(repr(float(expression)), "")
    if expression.is_Symbol and ("<total " in expression.name or expression.name == VOLUME):
        return Symbol(re.sub("[<>]", "", expression.name.replace("<total ", "total_")))
    if not expression.args:
        return expression
    if isinstance(expression, f.where) and expression.args[2] == f.UNDEFINED:
        return readable(expression.args[1])
    arguments = [readable(argument) for argument in expression.args]
    if isinstance(expression, f.power) and arguments[0].is_Mul:
        arguments[0] = sympy.factor_terms(arguments[0])
    plain = {f.power: sympy.Pow, f.scaled: sympy.Mul, f.positive: lambda argument: argument}
    return plain.get(expression.func, expression.func)(*arguments)
