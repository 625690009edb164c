"""The steps by which a penalty is stiffened, or a regularization taken away: natural-parameter continuation.

Such a parameter grows by a factor in each stage, and passes no fold, so it needs no arclength (Allgower and Georg 1990,
Numerical Continuation Methods, chapter 1).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import floor, inf

_SHORT_OF = 1e-3  # of a stage: a step that would end this near to a stop goes on to it


@dataclass
class Tightening:
    """Yields the positions to try, in stages from the start. A step that the caller does not `accept` is halved."""

    shortest: float
    """It ends when a step would have to be shorter than this."""
    growth: float = 2.0
    """The factor on the length of a step that follows a success. None is longer than one stage."""
    goal: float = inf
    whole: bool = False
    """Whether to land on each whole stage."""
    reached: float = 0.0
    _ahead: float = 0.0

    def __iter__(self) -> Iterator[float]:
        length = 1.0
        while (here := self.reached) < self.goal and length >= self.shortest:
            stop = min(floor(here) + 1, self.goal) if self.whole else self.goal
            self._ahead = stop if here + length > stop - _SHORT_OF else here + length
            yield self._ahead
            length = min(self.growth * length, 1.0) if self.reached > here else (self._ahead - here) / 2

    def accept(self) -> None:
        """Go on from the position that was tried last."""
        self.reached = self._ahead
