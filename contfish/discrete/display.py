"""The discrete maximum principle of a model, for people to read."""

from collections.abc import Callable, Iterator

from sympy import Expr, Symbol

from contfish.canonical.agents import Agent, agents
from contfish.canonical.display import LATEX, TEXT, readable
from contfish.canonical.functions import derivative
from contfish.canonical.translation import symbolic
from contfish.discrete.rewriting import calm, successors
from contfish.model.expressions.rewriting import ZERO
from contfish.model.expressions.tree import names
from contfish.model.specification import DOMAIN, Specification

_Line = tuple[Expr, Expr, str]
"""The two sides of an equation, and a remark."""

_LEGEND = "A prime marks the next period."


def as_text(spec: Specification) -> str:
    def row(line: _Line) -> str:
        return f"  {_equation(line, TEXT.write, ' = ')}" + (f"    ({line[2]})" if line[2] else "")

    blocks = ["\n".join([heading, *map(row, lines)]) for heading, lines in _sections(spec)]
    return "\n\n".join([*blocks, _LEGEND]) + "\n"


def as_latex(spec: Specification) -> str:
    def words(text: str) -> str:
        return text.replace("_", r"\_").replace("^", r"\^{}")

    rows = []
    for heading, lines in _sections(spec):
        rows.append(rf"& \textbf{{{words(heading)}}}")
        rows += [
            _equation(line, LATEX.write, " &= ") + rf" && \text{{{words(line[2])}}}" * bool(line[2]) for line in lines
        ]
    return "\\begin{align*}\n" + " \\\\\n".join([*rows, rf"& \text{{{_LEGEND}}}"]) + "\n\\end{align*}\n"


def _equation(line: _Line, write: Callable[[Expr], str], equals: str) -> str:
    return equals.join(write(readable(side)) for side in line[:2])


def _sections(spec: Specification) -> Iterator[tuple[str, list[_Line]]]:
    heading = "Equations" + (f", with the standard normal shocks {', '.join(spec.shocks)}" if spec.shocks else "")
    yield heading, [(Symbol(f"{name}'"), symbolic(tree), "") for name, tree in successors(spec).items()]
    for agent in agents(spec):
        owner = f" of {agent.name}" if agent.name else ""
        yield (
            f"The discrete maximum principle{owner}{', with no shocks' * bool(spec.shocks)}",
            list(_conditions(spec, agent)),
        )


def _conditions(spec: Specification, agent: Agent) -> Iterator[_Line]:
    prices = (
        Symbol(f"{agent.costates[name]}'") * symbolic(calm(spec, tree)) for name, tree in successors(spec).items()
    )
    hamiltonian = symbolic(agent.objective.profits[DOMAIN]) + sum(prices) / (1 + symbolic(agent.objective.discount))
    yield Symbol("H"), hamiltonian, ""
    for name in agent.controls:
        control = spec.controls[name]
        remark = f"the slope of H in {name}" + f", unless {name} is on a bound" * bool(control.min or control.max)
        yield symbolic(ZERO), derivative(hamiltonian, Symbol(name)), remark
    for name, costate in agent.costates.items():
        moved = [
            k
            for k in agent.controls
            if any(b and name in names(b) for b in (spec.controls[k].min, spec.controls[k].max))
        ]
        remark = f"plus the slope of H in {' or '.join(moved)} times that of its bound, where it is on one" * bool(
            moved
        )
        yield Symbol(costate), derivative(hamiltonian, Symbol(name)), remark
