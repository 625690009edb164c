"""What becomes of the states under a policy of the direct search."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contfish.control.direct.contacts import Contact, contacts
from contfish.control.direct.replay import Valued

_COUNTS = 1e-4  # the fraction of the gross value, or the discount factor, below which later times do not count
_TREND = 4.0  # the factor by which a state changes over the last half of the tail, if it never settles


@dataclass(frozen=True, eq=False)
class Fate:
    """Which stocks a policy uses up, which bounds are in its way, and which states never settle."""

    valued: Valued

    @cached_property
    def used_up(self) -> list[Contact]:
        """The stocks that arrive on a min from which nothing brings them back."""
        return [c for c in self._contacts if c.cell and not c.side and self._absorbing[c.side, c.state]]

    @cached_property
    def blocked(self) -> list[Contact]:
        """The bounds that are in the way: a state is held on one, as by a constraint that the model does not have."""
        return [c for c in self._contacts if not self._absorbing[c.side, c.state]]

    @property
    def _absorbing(self) -> np.ndarray:
        return self.valued.candidate.chart.absorbing

    @cached_property
    def _contacts(self) -> list[Contact]:
        candidate = self.valued.candidate
        factors = candidate.chart.problem.discount_factor(candidate.mesh.breaks)
        return [contact for contact in contacts(candidate) if factors[contact.cell] > _COUNTS]

    @cached_property
    def last_break(self) -> int:
        """The break after which next to nothing is at stake, or nothing changes."""
        candidate = self.valued.candidate
        problem, breaks = candidate.chart.problem, candidate.mesh.breaks
        if problem.horizon < np.inf:
            return candidate.tail
        gone = np.searchsorted(breaks, 1.3 * max((breaks[contact.cell] for contact in self.used_up), default=0.0))
        to_come = np.abs(self.valued.earnings)[::-1].cumsum()[::-1]
        counting = (to_come > _COUNTS * self.valued.gross).sum() * (len(self.used_up) < len(problem.start))
        return int(np.clip(max(gone, counting), 1, candidate.tail))

    @cached_property
    @np.errstate(all="ignore")
    def trends(self) -> dict[str, str]:
        """Words for what each state does that does not settle."""
        candidate = self.valued.candidate
        problem, breaks = candidate.chart.problem, candidate.mesh.breaks
        end = breaks[self.last_break]
        start, middle, last = np.abs(candidate.sampled(end * np.array([0.0, 0.5, 1.0]))[0])
        words = np.select(
            [
                (last > 1.5 * middle) & (last > _TREND * start),
                (1.5 * last < middle) & (_TREND * last < np.maximum(start, middle)),
            ],
            ["grows without end", "decays to 0"],
            "",
        ).tolist()
        for contact in self.used_up:
            words[contact.state] = "is used up"
        return {name: word for name, word in zip(problem.spec.states, words, strict=False) if word}

    @property
    def reason(self) -> str:
        """Why a path over an infinite horizon has no target."""
        if self.valued.candidate.chart.problem.spec.domain:
            return "it has no target"
        if gone := [name for name, word in self.trends.items() if word == "is used up"]:
            return f"it uses up {' and '.join(gone)} in a finite time"
        trends = ", ".join(f"{name} {word}" for name, word in self.trends.items())
        return f"it has no target: {trends}" if trends else "it has no target"
