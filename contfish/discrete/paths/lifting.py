"""Give parts of a period's expressions unknowns of their own, so that an interior-point method can take them.

- What a root or a logarithm is taken of then stays positive, even while the equations do not hold.
- A sum of many states, such as a spawning stock, no longer fills the Hessian.
- A kink may be relaxed: min(a, b) becomes anything that is at most a and b. That is smooth, and it is exact if more is
  better, as with a hockey stick's recruits. So a relaxed solution must be checked.
"""

from collections.abc import Iterator, Sequence, Set

import numpy as np

from contfish.discrete.step import PeriodMap
from contfish.model.expressions.rewriting import call, replaced
from contfish.model.expressions.tree import COMPARISONS, Call, Expression, Name, names, walk

_JUMPS = {*COMPARISONS}
_SWITCHES = {*_JUMPS, "min", "max", "abs", "where"}
_MANY = 5


class Lifting:
    """A period's terms with further unknowns: the spares, which no equation decides, and the bases, which have one."""

    def __init__(self, step: PeriodMap, terms: Sequence[Expression], unknowns: Set[str], relaxed: bool) -> None:
        """The terms are the next states, and then the gain, in which a max or an abs is taken to be a cost."""
        self._step, self._unknowns = step, {*unknowns}
        self._spares: dict[Expression, Expression] = {}
        self._floors: dict[Expression, float] = {}
        self._kinks: dict[Expression, Expression] = {}
        if relaxed:
            *following, gain = terms
            terms = [*(self._relaxed(term, {"min"}) for term in following), self._relaxed(gain, {"min", "max", "abs"})]
        for base, floor in (pair for term in (*terms, *self._floors) for pair in self._bases_in(term)):
            self._floors[base] = max(floor, self._floors.get(base, -np.inf))
        named: dict[Expression, Expression] = {base: Name(f"<base {i}>") for i, base in enumerate(self._floors)}
        self.terms = [replaced(term, named) for term in terms]
        self.bases = [replaced(base, {b: name for b, name in named.items() if b != base}) for base in named]
        """What each base must equal."""
        self.names = [each.name for each in (*self._spares, *named.values()) if isinstance(each, Name)]
        self.floors = [*[0.0] * len(self._spares), *self._floors.values()]
        self.meanings = [*self._spares.values(), *(replaced(base, self._spares) for base in named)]
        """Of the new unknowns, in the model's own names."""
        switches = {name for term in (*terms, *self._floors) for name in self._functions(term)} & _SWITCHES
        self.is_relaxed, self.has_switches, self.has_jumps = bool(self._spares), bool(switches), bool(switches & _JUMPS)

    def _relaxed(self, term: Expression, kinks: Set[str]) -> Expression:
        """min(a, b) is a − p, where both the spare p and b − a + p are at least 0. So is max(a, b), mirrored."""
        if not isinstance(term, Call) or term.function == "where" or not names(term) & self._unknowns:
            return term
        arguments = tuple(self._relaxed(argument, kinks) for argument in term.arguments)
        if term.function not in kinks:
            return Call(term.function, arguments)
        if term not in self._kinks:
            (a, b), spare = (*arguments, call("neg", arguments[0]))[:2], Name(f"<spare {len(self._spares)}>")
            own = call("-" if term.function == "min" else "+", a, spare)
            self._spares[spare] = call("abs", call("-", term.arguments[0], term))
            self._floors[call("-", b, own) if term.function == "min" else call("-", own, b)] = 0.0
            self._kinks[term] = own
            self._unknowns.add(spare.name)
        return self._kinks[term]

    def _bases_in(self, term: Expression) -> Iterator[tuple[Expression, float]]:
        """The parts to lift, each with its least value: long sums, and roots of a difference that no switch guards."""
        if not isinstance(term, Call) or term.function == "where":
            return
        for argument in term.arguments:
            yield from self._bases_in(argument)
            is_sum = isinstance(argument, Call) and argument.function in ("+", "-")
            if is_sum and term.function not in ("+", "-") and len(names(argument) & self._unknowns) >= _MANY:
                yield argument, -np.inf
        base, *power = term.arguments
        is_root = term.function == "^" and not names(power[0]) - {*self._step.parameters}
        is_root = is_root and self._step.constant(power[0], 0.0) % 1 != 0
        if is_root or term.function in ("sqrt", "log", "log10"):
            functions = self._functions(base)
            if not functions & _SWITCHES and ("-" in functions or len(names(base) & self._unknowns) >= _MANY):
                yield base, 0.0

    def _functions(self, term: Expression) -> set[str]:
        """The functions that a term applies to unknowns."""
        return {part.function for part in walk(term) if isinstance(part, Call) and names(part) & self._unknowns}
