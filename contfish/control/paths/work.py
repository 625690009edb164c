"""Budgets for searches, in units of work and not of time, so that results repeat."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from contfish.threads import is_abandoned


class _Spent(BaseException):
    """The end of a budget. It is no Exception, so that it passes the handlers that would try something else."""


@dataclass
class Budget:
    """The work that one search may still do. Threads must not share one, or its end would depend on their timing."""

    left: float
    """About one unit is spent for each time element of an ODE's residual."""

    @property
    def spent(self) -> bool:
        return self.left < 0


_CURRENT: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextmanager
def within(budget: Budget) -> Iterator[None]:
    """Leave the block as soon as its work exceeds the budget. A block within it has its own."""
    token = _CURRENT.set(budget)
    try:
        yield
    except _Spent:
        pass
    finally:
        _CURRENT.reset(token)


def spend(units: float) -> None:
    """Count work against the current budget. This is also where a thread stops whose caller has been interrupted."""
    if is_abandoned():
        raise KeyboardInterrupt
    if budget := _CURRENT.get():
        budget.left -= units
        if budget.spent:
            raise _Spent
