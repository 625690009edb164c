"""A mesh as it lies in the domain at given parameters, with the transport on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Protocol

import numpy as np

from contfish.linear.matrices import Banded, Dense, Matrix, Sparse
from contfish.model import layout
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Expression
from contfish.model.specification import Specification
from contfish.space.numbering import Numbering

Function = Callable[[np.ndarray], np.ndarray]
"""Maps reference places to places × columns."""

_DENSE = 300  # unknowns, up to which LAPACK beats a sparse factorization


class Rule(Protocol):
    """The quadrature of one site."""

    @property
    def points(self) -> np.ndarray:
        """The quadrature points, as reference places."""

    @property
    def weights(self) -> np.ndarray: ...

    def inputs(self, nodal: np.ndarray) -> np.ndarray:
        """The kernel's input at t = 0, as solutions × points × columns."""


class Frame(ABC):
    """Many sets of parameters share one frame: those that agree in the domain, the transport and the fixed values.

    Terms are given for each site, at the points of its rule, one solution after the other. Those of `fluxes` are on the
    domain's rule: see `Fluxes.terms`. Its own transport is the part that is linear and acts on each field alone.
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
        """The quadrature rules for the domain and each site of its boundary."""

    @property
    @abstractmethod
    def mass(self) -> Matrix | None:
        """The mass matrix, as if each field had a mass of 1, and a total none."""

    @cached_property
    def singular_mass(self) -> Matrix:
        """The mass matrix, with no entries for the algebraic fields."""
        weights, mass = 1.0 * ~self.numbering.massless, self.mass
        if mass is None or isinstance(mass, Dense):
            return Dense(np.diag(weights) if mass is None else mass.array * weights)
        return Banded(mass.band * weights) if isinstance(mass, Banded) else Sparse(mass.sparse().multiply(weights))

    @cached_property
    def condensed_mass(self) -> Matrix | None:
        """The mass matrix, with no rows and columns for the algebraic fields."""
        kept = ~self.numbering.massless
        if self.mass is None:
            return None
        rows = self.mass.sparse()[kept][:, kept]
        return Dense(rows.toarray()) if kept.sum() <= _DENSE else Sparse(rows)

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
    def jacobian(self, blocks: Mapping[str, np.ndarray], fluxes: np.ndarray | None = None) -> Matrix:
        """The rows and columns of totals are left empty: see `borders`."""

    @abstractmethod
    def jacobians(self, blocks: Mapping[str, np.ndarray], count: int, fluxes: np.ndarray | None = None) -> np.ndarray:
        """The Jacobians of so many solutions, in full."""

    @property
    @abstractmethod
    def metric(self) -> np.ndarray:
        """Quadrature points × a cell's axes × the domain's: the derivatives of the one by the other."""

    @abstractmethod
    def slopes(self, nodal: np.ndarray) -> np.ndarray:
        """The gradients at the quadrature points of each solution, as points × axes × fields."""

    @abstractmethod
    def flux_residuals(self, fluxes: np.ndarray) -> np.ndarray:
        """Solutions × unknowns."""

    def borders(
        self, blocks: Mapping[str, np.ndarray], count: int, fluxes: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobians' rows for the totals, and their columns, each as solutions × totals × unknowns."""
        totals = self.numbering.totals
        nothing = np.zeros((2 * len(totals) * count, *self.numbering.free.shape))

        def sides(terms: np.ndarray) -> np.ndarray:
            """The rows and columns of the totals, from terms × (… × fields)², of which a total takes only the value."""
            if terms.ndim == 3:
                return np.concatenate([*(terms[:, f] for f in totals), *(terms[..., f] for f in totals)])
            return np.concatenate([*(terms[:, 0, f] for f in totals), *(terms[..., 0, f] for f in totals)])

        loads = self.residuals(nothing, {site: sides(block) for site, block in blocks.items()})
        if fluxes is not None:
            loads += self.flux_residuals(sides(fluxes))
        rows, columns = loads.reshape(2, len(totals), count, -1).swapaxes(1, 2)
        return rows, columns

    @abstractmethod
    def projected(self, function: Function) -> np.ndarray:
        """Nodes × columns: the integrals of a function against each node's shape, by a rule finer than the mesh's."""

    @property
    @abstractmethod
    def batch(self) -> int:
        """How many solutions take little memory together."""

    @property
    @abstractmethod
    def stride(self) -> int:
        """Every so many of a cell's quadrature points show how its coefficients vary."""

    @abstractmethod
    def random_places(self, site: str, count: int, random: np.random.Generator) -> np.ndarray:
        """Rows of `places` on a site."""

    @abstractmethod
    def field_error(self, change: np.ndarray, fields: np.ndarray, mass: Matrix | None) -> float:
        """What a relative change of the unknowns, which have these fields and this mass, counts against a tolerance."""

    @abstractmethod
    def error_from(self, change: float, parameters: Mapping[str, float], starts: Iterable[Expression]) -> float:
        """The error that a relative change on the finer mesh stands for."""

    @property
    def lumped_masses(self) -> np.ndarray | None:
        """The mass at each node, if lumping keeps the order of the elements. Their Jacobians are then banded."""
        return None

    def samples_like(self, other: "Frame") -> bool:
        """Whether solutions in both are best sampled together. A region's have no overhead to speak of."""
        return False

    def coefficient(self, expression: Expression, s: np.ndarray) -> np.ndarray:
        return evaluated(self.spec, expression, self.parameters, self.places(s))


def evaluated(
    spec: Specification, expression: Expression, parameters: Mapping[str, float], places: np.ndarray
) -> np.ndarray:
    """An expression in the parameters, the coordinates and the measured fields, at rows of `Frame.places`."""
    columns = zip(layout.place_names(spec), places.T, strict=True)
    known = {name: column for name, column in columns if name}
    return np.zeros(len(places)) + evaluate(expression, {**parameters, **known})
