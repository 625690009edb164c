"""A model's tables as formulas, with its definitions left as the user named them."""

from collections.abc import Iterator, Mapping
from typing import Any

from contfish.canonical.display import LATEX, readable
from contfish.canonical.translation import symbolic
from contfish.model.expressions.parser import parse
from contfish.model.expressions.tree import Call, Name

Line = tuple[str, str, str]
"""A formula in LaTeX, the same in plain text, and a remark."""


def notebook_latex(tables: Mapping[str, Any]) -> str:
    """The model as written, in LaTeX, for `_repr_latex_`."""
    rows = [
        f"& {formula}" + (rf" && \text{{{_words(remark)}}}" if remark else "")
        for formula, _, remark in as_written(tables)
    ]
    values = [f"{_name(name)} = {_latex(value)}" for name, value in tables.get("parameters", {}).items()]
    rows += ["& " + r",\quad ".join(values[start : start + 6]) for start in range(0, len(values), 6)]
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


def as_written(tables: Mapping[str, Any]) -> Iterator[Line]:
    domain = tables.get("domain", {})
    shared, players = tables.get("objective", {}), tables.get("players", {})
    periods = any("next" in state for state in tables["states"].values())
    for name, player in players.items():
        controls = player["controls"] if isinstance(player["controls"], str) else ", ".join(player["controls"])
        who = f"{name}, who chooses {controls}" + (", as one part of a sum" if tables.get("cooperative") else "")
        for formula, text, remark in _objective({**shared, **player}, bool(domain), periods):
            yield formula, text, f"{remark}, for {name}" if remark else who
    yield from () if players else _objective(shared, bool(domain), periods)
    for name, state in tables["states"].items():
        yield from _state(name, state, bool(domain))
    for name, definition in tables.get("define", {}).items():
        yield f"{_name(name)} = {_latex(definition)}", f"{name} = {definition}", ""
    for name, control in tables.get("controls", {}).items():
        on = control.get("on", [])
        where = f" on {on if isinstance(on, str) else ', '.join(on)}" if on else ""
        yield *_between(name, control.get("min"), control.get("max")), f"a control{where}"
    for name, rule in tables.get("rules", {}).items():
        yield f"{_name(name)} = {_latex(rule)}", f"{name} = {rule}", "its rule"
    for name, entry in tables.get("constraints", {}).items():
        yield _constraint(name, entry if isinstance(entry, Mapping) else {"holds": entry})
    for axis in ("x", "y", "z"):
        if axis in domain:
            yield *_between(axis, *domain[axis]), "the domain"


def _objective(objective: Mapping[str, Any], spatial: bool, periods: bool) -> Iterator[Line]:
    if not objective:
        return
    goal, word = ("min", "cost") if "cost" in objective else ("max", "profit")
    given = objective.get(word, 0)
    terms = given if isinstance(given, Mapping) else {"domain": given}
    rate = " + ".join(
        rf"\int_{{\mathrm{{{_words(site)}}}}} \left({_latex(term)}\right)" if spatial else _latex(term)
        for site, term in terms.items()
    )
    horizon, discount = objective.get("horizon"), objective.get("discount", 0)
    end = r"\infty" if horizon is None else "T" if isinstance(horizon, Mapping) else _latex(horizon)
    listed = "; ".join(f"{term} on {site}" if spatial else str(term) for site, term in terms.items())
    if periods:
        weight = "" if discount == 0 else _latex(f"(1 + ({discount}))^(-t)")
        yield rf"\{goal} \sum_{{0 \leq t < {end}}} {weight} \left[{rate}\right]", f"{goal} the sum of {listed}", ""
    else:
        weight = "" if discount == 0 else _discount_factor(discount)
        yield rf"\{goal} \int_0^{{{end}}} {weight} \left[{rate}\right] dt", f"{goal} the integral of {listed}", ""
    if isinstance(horizon, Mapping):
        yield *_between("T", horizon.get("min"), horizon.get("max")), "the horizon, which is chosen too"
    salvage = objective.get("salvage", {})
    for site, term in salvage.items() if isinstance(salvage, Mapping) else [("", salvage)]:
        yield _latex(term), str(term), f"salvage at the horizon{f', on {site}' if site else ''}"


def _discount_factor(discount: Any) -> str:
    """A rate that is more than a name or a number may change, so it is written as an integral."""
    if isinstance(parse(discount, "model"), Call):
        return rf"e^{{-\int_0^t \left({_latex(discount)}\right) ds}}"
    return _latex(f"exp(-({discount}) * t)")


def _constraint(name: str, entry: Mapping[str, Any]) -> Line:
    on = entry.get("on", [])
    where = f", on {on if isinstance(on, str) else ', '.join(on)}" * bool(on) + ", at the horizon" * ("at" in entry)
    formula = _latex(entry["holds"]).removeprefix(r"\left[").removesuffix(r"\right]")
    return formula, str(entry["holds"]), f"the constraint {name}{where}"


def _state(name: str, state: Mapping[str, Any], spatial: bool) -> Iterator[Line]:
    v, rate = _name(name), state.get("rate", 0)
    flow = rf"{_factor(state['diffusion'])} \nabla {v}" if "diffusion" in state else ""
    for other, mobility in state.get("cross", {}).items():
        flow += rf"{' + ' * bool(flow)}{_factor(mobility)} \nabla {_name(other)}"
    flow += f" - {_factor(state['velocity'])} {v}" if "velocity" in state else ""
    terms = [rf"\nabla \cdot \left({flow}\right)"] if flow else []
    right = " + ".join([*terms, _latex(rate)]).replace("+ -", "-")
    if "noise" in state:
        formula = rf"d{v} = \left({right}\right) dt + {_factor(state['noise'])} \, dW"
    else:
        formula = rf"\partial_t {v} = {right}" if spatial else rf"\frac{{d{v}}}{{dt}} = {right}"
    left = f"d{name}/dt"
    if (mass := state.get("mass", 1)) != 1:
        formula, left = (f"0 = {right}", "0") if mass == 0 else (rf"{_factor(mass)} \, {formula}", f"({mass}) {left}")
    if "next" in state:
        left, rate = f"next {name}", state["next"]
        formula = rf"{v}\left(t + 1\right) = {_latex(rate)}"
    yield formula, f"{left} = {rate}{' + transport' if flow else ''}", ""
    for site, flux in state.get("flux", {}).items():
        yield rf"n \cdot \left({flow or 0}\right) = {_latex(flux)}", f"inflow of {name} = {flux}", f"on {site}"
    for site, level in state.get("fixed", {}).items():
        yield f"{v} = {_latex(level)}", f"{name} = {level}", f"on {site}"
    for key, remark in (("initial", "at the start"), ("final", "at the horizon")):
        if key in state:
            yield f"{v} = {_latex(state[key])}", f"{name} = {state[key]}", remark


def _between(name: str, low: Any, high: Any) -> tuple[str, str]:
    parts = [part for part in (low, name, high) if part is not None]
    return r" \leq ".join(map(_latex, parts)), " <= ".join(map(str, parts))


def _factor(entry: Any) -> str:
    if isinstance(entry, list | tuple):
        return rf"\left({', '.join(map(_latex, entry))}\right)"
    text = _latex(entry)
    return rf"\left({text}\right)" if " + " in text or "-" in text else text


def _name(name: str) -> str:
    return LATEX.write(symbolic(Name(name)))


def _latex(expression: Any) -> str:
    return LATEX.write(readable(symbolic(parse(expression, "model"))))


def _words(text: str) -> str:
    """A mesh may give its boundaries any names, so only what is harmless in a formula is kept."""
    return "".join(character if character.isalnum() or character in ",.-" else " " for character in text)
