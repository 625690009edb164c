"""A mesh as it lies in the domain at given parameters, with the transport on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from contfish.linear.matrices import Matrix
from contfish.model import layout
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Expression
from contfish.model.specification import Specification
from contfish.space.numbering import Numbering

Function = Callable[[np.ndarray], np.ndarray]
"""Maps reference places to places × columns."""


class Rule(Protocol):
    """The quadrature of one site."""

    @property
    def points(self) -> np.ndarray:
        """As reference places."""

    @property
    def weights(self) -> np.ndarray: ...

    def inputs(self, nodal: np.ndarray) -> np.ndarray:
        """The kernel's input at t = 0, as solutions × points × columns."""


class Frame(ABC):
    """Many sets of parameters share one frame: those that agree in the domain, the transport and the fixed values.

    Terms are given for each site, at the points of its rule, one solution after the other.
    """

    def __init__(self, numbering: Numbering, parameters: Mapping[str, float]) -> None:
        self.numbering, self.spec, self.parameters = numbering, numbering.spec, parameters

    @property
    @abstractmethod
    def length(self) -> float:
        """The domain's length, area or volume. It is NaN where the parameters leave no domain."""

    @property
    @abstractmethod
    def rules(self) -> Mapping[str, Rule]:
        """For the domain and each site of its boundary."""

    @property
    @abstractmethod
    def mass(self) -> Matrix | None: ...

    @property
    @abstractmethod
    def fixed(self) -> list[tuple[np.ndarray | int, int, np.ndarray | float]]:
        """Nodes, a state, and its values there."""

    @property
    @abstractmethod
    def inlets(self) -> np.ndarray:
        """The unknowns at which a current enters with no diffusion. They meet their condition only nearly."""

    @property
    @abstractmethod
    def paces(self) -> tuple[np.ndarray, np.ndarray]:
        """Diffusion ÷ width² and speed ÷ width, as cells × points × the cell's axes × states."""

    @property
    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """The mesh as it is stored with a result."""

    @abstractmethod
    def places(self, s: np.ndarray) -> np.ndarray:
        """For reference places, the columns of a kernel's input that follow the fields, at t = 0."""

    @abstractmethod
    def residuals(self, nodal: np.ndarray, sources: Mapping[str, np.ndarray]) -> np.ndarray: ...

    @abstractmethod
    def jacobian(self, blocks: Mapping[str, np.ndarray]) -> Matrix: ...

    @abstractmethod
    def projected(self, function: Function) -> np.ndarray:
        """Nodes × columns: the integrals of a function against each node's shape, by a rule finer than the mesh's."""

    def coefficient(self, expression: Expression, s: np.ndarray) -> np.ndarray:
        return evaluated(self.spec, expression, self.parameters, self.places(s))


def evaluated(
    spec: Specification, expression: Expression, parameters: Mapping[str, float], places: np.ndarray
) -> np.ndarray:
    """An expression in the parameters, the coordinates and the measured fields, at rows of `Frame.places`."""
    columns = zip(layout.place_names(spec), places.T, strict=True)
    known = {name: column for name, column in columns if name}
    return np.zeros(len(places)) + evaluate(expression, {**parameters, **known})
