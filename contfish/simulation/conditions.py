"""Conditions that a simulation watches for, and that change no path: a limit, and the breach of each constraint."""

from collections.abc import Callable
from dataclasses import dataclass

from contfish.model.expressions.rewriting import ZERO, call, terms, total
from contfish.model.expressions.tree import Call, Expression, Number, names
from contfish.model.specification import DOMAIN, Specification

LIMIT = "<limit>"
"""The name under which a limit is watched. A constraint's breach is watched under the constraint's name."""

_TINY = Number(1e-300)  # what tells <= from <


@dataclass(frozen=True)
class Condition:
    """Something that may come to hold along a run, such as a stock below a limit."""

    test: Expression
    """Inequalities, joined by `and` and `or`."""
    sites: tuple[str, ...] = (DOMAIN,)
    """On a domain, it holds if it does anywhere on these."""
    at_horizon: bool = False

    def margin(self, scaled: Callable[[Expression], Expression] = lambda gap: gap) -> Expression:
        """A continuous expression that is negative just where it holds. `scaled` may rescale each inequality's gap."""

        def of(test: Expression) -> Expression:
            assert isinstance(test, Call)
            if test.function in ("and", "or"):
                return Call("max" if test.function == "and" else "min", tuple(map(of, test.arguments)))
            gap = Call("-", test.arguments if "<" in test.function else test.arguments[::-1])
            return scaled(call("-", gap, _TINY) if "=" in test.function else gap)

        return of(self.test)


def is_inequality(test: Expression) -> bool:
    """Whether it is one, or several that are joined by `and` and `or`."""
    match test:
        case Call("and" | "or", parts):
            return all(map(is_inequality, parts))
        case Call("<" | "<=" | ">" | ">=", _):
            return True
    return False


def sites_of(spec: Specification, test: Expression) -> tuple[str, ...]:
    """The sites where a test has a value: those that its controls share, or the domain if it has none."""
    owned = [spec.controls[name].sites for name in sorted(names(test)) if name in spec.controls]
    return tuple(site for site in owned[0] if all(site in sites for sites in owned)) if owned else (DOMAIN,)


def magnitude(slack: Expression) -> Expression:
    """The sum of the sizes of its terms, which a constraint's breach is measured against."""
    return total(call("abs", term) for _, term in terms(slack))


def breaches(spec: Specification, allowance: float) -> dict[str, Condition]:
    """For each constraint, the condition that it is broken by more than this fraction of its terms."""
    return {
        name: Condition(
            call("<", call("+", each.slack, call("*", Number(allowance), magnitude(each.slack))), ZERO),
            each.sites,
            each.at_horizon,
        )
        for name, each in spec.constraints.items()
    }
