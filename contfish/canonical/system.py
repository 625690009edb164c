"""The canonical system of a model, as a mesh sees it: its fields, the role of each, and whose objective they serve.

Its equations are derived in `pontryagin`. They need sympy, which a run with a cached kernel never imports.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from contfish.canonical.agents import Agent, agents
from contfish.model.expressions.evaluation import evaluate
from contfish.model.specification import Specification


@dataclass(frozen=True, eq=False)
class CanonicalSystem:
    """The fields are the states, and then a costate of each for every agent. A plain system has no agents.

    Each array has an entry for each field. A costate shares its state's mass and extent.
    """

    spec: Specification
    agents: tuple[Agent, ...]
    state: np.ndarray
    """The position of the state that it is, or that it prices."""
    agent: np.ndarray
    """The position of the agent whose costate it is, or −1 for a state."""
    algebraic: np.ndarray
    """Whether it has no mass, so that its equation holds at each instant."""
    uniform: np.ndarray
    """Whether it is one number for the whole domain, as a total is."""

    @property
    def backward(self) -> np.ndarray:
        """Whether it is decided by the future, as a costate is."""
        return self.agent >= 0

    @property
    def direction(self) -> np.ndarray:
        """1 if it diffuses forward in time, and −1 if backward."""
        return np.where(self.backward, -1, 1)

    @property
    def costates(self) -> tuple[str, ...]:
        return self.spec.unknowns[len(self.spec.states) :]

    @property
    def signs(self) -> np.ndarray:
        """For each agent, 1 if it has a profit and −1 if it has a cost."""
        return np.array([agent.sign for agent in self.agents])

    def discount(self, parameters: Mapping[str, float]) -> float:
        """The rate ρ. A plain system has 0."""
        return float(evaluate(self.spec.objective.discount, parameters)) if self.spec.objective else 0.0


@lru_cache(maxsize=32)
def canonical_system(spec: Specification) -> CanonicalSystem:
    block, state = np.divmod(np.arange(len(spec.unknowns)), len(spec.states))
    algebraic = np.array([each.mass is not None for each in spec.states.values()])
    uniform = np.array([each.uniform for each in spec.states.values()])
    return CanonicalSystem(spec, agents(spec), state, block - 1, algebraic[state], uniform[state])
