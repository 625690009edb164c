"""The multipoint boundary-value problem of a path whose structure is given, as a System (Maurer 1976).

Each arc has its own mesh, which stretches with it. The unknowns are z at all nodes, the times that are not given, and
the price of each condition that is imposed at a junction or at the horizon.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise

import casadi as ca
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from contfish.bvp.elements import LOBATTO
from contfish.control.arcs.conditions import ArcConditions, Unresolved
from contfish.control.arcs.ends import ArcEnd
from contfish.control.arcs.structure import ArcJunction, Structure
from contfish.control.direct.mapping import constant_matrix
from contfish.control.direct.symbols import Symbol
from contfish.linear.factors import equilibrated

BESIDE = 1e-12
"""How far from a junction the nodes on it are evaluated, relative, since a coefficient may jump there."""


@dataclass(frozen=True, eq=False)
class ArcSolution:
    """A solution of an ArcSystem, or a guess for one."""

    structure: Structure
    meshes: Sequence[np.ndarray]
    """For each arc, the breaks between its elements, from 0 to 1."""
    arcs: Sequence[np.ndarray]
    """For each arc, nodes × z."""
    prices: np.ndarray | None = None
    """The prices of the junctions in turn, and then of the horizon."""

    @cached_property
    def times(self) -> list[np.ndarray]:
        """The times of each arc's nodes."""
        ends = pairwise(self.structure.times)
        return [inside(LOBATTO.times(mesh)) @ [a, b] for (a, b), mesh in zip(ends, self.meshes, strict=True)]

    @property
    def breaks(self) -> list[np.ndarray]:
        return [a + (b - a) * mesh for (a, b), mesh in zip(pairwise(self.structure.times), self.meshes, strict=True)]

    @cached_property
    def t(self) -> np.ndarray:
        return np.concatenate(self.times)

    @cached_property
    def z(self) -> np.ndarray:
        return np.vstack(self.arcs)

    @cached_property
    def active(self) -> np.ndarray:
        """Nodes × limits."""
        return np.repeat([each.active for each in self.structure.junctions], [*map(len, self.arcs)], axis=0)

    @property
    def unknowns(self) -> np.ndarray:
        """The vector that solves its ArcSystem."""
        assert self.prices is not None
        free = [*(not each.fixed for each in self.structure.junctions), self.structure.chosen]
        return np.concatenate([self.z.ravel(), self.structure.times[free], self.prices])

    def by_arc(self, rows: np.ndarray) -> list[np.ndarray]:
        """Split what has a row for each node."""
        return np.split(rows, np.cumsum([len(arc) for arc in self.arcs])[:-1])

    def on(self, meshes: Sequence[np.ndarray]) -> "ArcSolution":
        each = zip(self.meshes, self.arcs, meshes, strict=True)
        arcs = [LOBATTO.interpolated(old, rows, LOBATTO.times(new)) for old, rows, new in each]
        return ArcSolution(self.structure, meshes, arcs, self.prices)


def inside(fractions: np.ndarray) -> np.ndarray:
    """Nodes × 2: the weights of an arc's two ends in the time of each node."""
    weights = np.column_stack([1 - fractions, fractions])
    weights[[0, -1]] *= [[1 + BESIDE], [1 - BESIDE]]
    return weights


class ArcSystem:
    """The start, the collocation equations, the conditions at each junction, and those at the end."""

    def __init__(self, conditions: ArcConditions, end: ArcEnd, guess: ArcSolution, frozen: bool = False) -> None:
        """Pose the arcs of a guess. If the junctions are `frozen`, their times stay and have no conditions."""
        self._conditions, self._guess, c = conditions, guess, conditions
        structure, k, count = guess.structure, 2 * conditions.n, len(guess.z)
        self._free = np.array([*(not (each.fixed or frozen) for each in structure.junctions), structure.chosen])
        joints = [self._joint(*pair, frozen) for pair in pairwise(structure.junctions)]
        prices = ca.SX.sym("prices", int(structure.ending.sum()))
        last = ca.Function("end", [c.z, c.t, prices], [end.equations(structure, prices)])
        counts = [*(joint.size1_in(3) for joint in joints), prices.shape[0]]
        extra = int(self._free.sum()) + sum(counts)
        self.fields = np.append(np.tile(np.arange(c.width), count), c.width + np.arange(extra))
        known = np.zeros(sum(counts)) if guess.prices is None else guess.prices
        self.start = np.concatenate([guess.z.ravel(), structure.times[self._free], known])

        u = ca.MX.sym("u", len(self.start))
        z, free, *paid = ca.vertsplit(u, np.cumsum([0, guess.z.size, self._free.sum(), *counts]).tolist())
        z = ca.reshape(z, c.width, count)
        times = constant_matrix(np.eye(len(self._free))[:, self._free]) @ free + structure.times * ~self._free
        ends = sp.kron(sp.eye(len(guess.arcs), len(self._free)), [[1], [0]])
        ends += sp.kron(sp.eye(len(guess.arcs), len(self._free), 1), [[0], [1]])
        t = constant_matrix(sp.block_diag([inside(LOBATTO.times(mesh)) for mesh in guess.meshes]) @ ends) @ times
        sizes = [len(arc) for arc in guess.arcs]
        regimes = np.repeat([c.regime(junction.active) for junction in structure.junctions], sizes, axis=0)
        terms = c.equations.map(count)(z, t.T, regimes.T)
        lengths = (times[1:] - times[:-1])[np.repeat(np.arange(len(sizes)), sizes).tolist()]
        matrices = zip(*map(LOBATTO.collocation, guess.meshes), strict=True)
        changes, integrals = (constant_matrix(sp.block_diag(each).T) for each in matrices)
        rows = [
            z[: c.n, 0] - c.problem.start,
            ca.vec(z[:k, :] @ changes - (terms[:k, :] * ca.repmat(ca.vec(lengths).T, k, 1)) @ integrals),
            ca.vec(terms[k:, :]),
            *(
                joint(z[:, j - 1], z[:, j], t[j - 1 : j + 1], price)
                for joint, j, price in zip(joints, np.cumsum(sizes).tolist(), paid, strict=False)
            ),
            last(z[:, -1], t[-1], paid[-1]),
        ]
        residual = ca.vertcat(*rows)
        if residual.shape[0] != len(self.start):
            raise Unresolved("its junctions do not have as many conditions as unknowns")
        self._residual = ca.Function("residual", [u], [residual])
        self._jacobian = cache(lambda: ca.Function("jacobian", [u], [ca.jacobian(residual, u)]))

    def residual(self, u: np.ndarray, p: float) -> np.ndarray:
        return self._residual(u).full().ravel()

    def jacobian(self, u: np.ndarray, p: float) -> "_ArcFactors":
        return _ArcFactors(self._jacobian()(u).sparse())

    def solution(self, u: np.ndarray) -> ArcSolution:
        guess, times = self._guess, self._guess.structure.times
        z, times[self._free], prices = np.split(u, np.cumsum([guess.z.size, self._free.sum()]))
        return ArcSolution(guess.structure.at(times), guess.meshes, guess.by_arc(z.reshape(guess.z.shape)), prices)

    def _joint(self, before: ArcJunction, junction: ArcJunction, frozen: bool) -> ca.Function:
        """Maps z on either side, the two times and the prices to what must vanish at a junction.

        An arc on a state's limit is entered along it, at the price of a jump of λ. What else decides the time depends
        on whether the controls are continuous. If so H is too, and would give a double root.
        """
        c, timed = self._conditions, not (junction.fixed or frozen)
        sides, t = (ca.SX.sym("before", c.width), ca.SX.sym("after", c.width)), ca.SX.sym("t", 2)

        def at(side: int, term: Symbol) -> Symbol:
            return ca.substitute(term, ca.vertcat(c.z, c.t), ca.vertcat(sides[side], t[side]))

        on, off = np.flatnonzero(junction.active & ~before.active), np.flatnonzero(before.active & ~junction.active)
        was, now = c.singular(before.active), c.singular(junction.active)
        imposed = [term for i in on for term in c.limits[i].chain[:-1]]
        imposed += [] if junction.touch is None else [c.limits[junction.touch].chain[0]]
        entry, prices = ca.vertcat(ca.SX(0, 1), *imposed), ca.SX.sym("prices", len(imposed))
        jump = at(1, ca.gradient(ca.dot(prices, entry), ca.vertcat(c.x, c.t)))
        rows = [at(0, c.x) - at(1, c.x), at(0, c.costates) - at(1, c.costates) - jump[:-1], at(1, entry)]
        rows += [at(1, term) for j in np.flatnonzero(now & ~was) for term in c.switching[j]]
        if timed and (was == now).all():
            if junction.touch is not None:
                rows.append(at(0, c.limits[junction.touch].chain[1]))
            elif len(on) and len(off):
                rows.append(at(0, c.hamiltonian) - at(1, c.hamiltonian) + jump[-1])
            elif len(off):
                rows.append(at(0, c.multipliers[int(off[0])]))
            else:
                rows.append(at(0, c.mixed[int(on[0])]))
        return ca.Function("junction", [*sides, t, prices], [ca.vertcat(*rows)])


class _ArcFactors:
    """The Jacobian's factors, by SuperLU at any size, since a band with a few borders hardly fills."""

    def __init__(self, matrix: sp.csc_matrix) -> None:
        matrix.data = np.nan_to_num(matrix.data, posinf=0.0, neginf=0.0)  # a root of a control that rests on 0
        self.size, (self._rows, self._columns) = matrix.shape[0], equilibrated(sp.csr_array(matrix))
        self._factors = None  # Newton's method reads a singular matrix off a step that is NaN
        if (magnitudes := abs(matrix)).sum(axis=0).all() and magnitudes.sum(axis=1).all():
            with suppress(RuntimeError):
                self._factors = splu(sp.csc_matrix(sp.diags(self._rows) @ matrix @ sp.diags(self._columns)))

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self._columns * self._factors.solve(self._rows * b) if self._factors else np.full(len(b), np.nan)
