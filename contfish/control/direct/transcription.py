"""The nonlinear program of direct collocation (Betts 2010), in symbols and with its exact derivatives.

Minimize minus the gain, subject to the collocation equations and then the slacks of the constraints. The unknowns are
the states at the Radau points and the control variables at the ends of the cells, each divided by its size. If the
horizon is chosen too, a last one stretches the whole mesh.

All numbers that belong to a guess or to its mesh are parameters. So one program, and one solver, serves every guess
that has as many cells.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from contfish.control.direct.candidate import POINTS, SLOPES, cubics_at
from contfish.control.direct.charts import CollocationChart
from contfish.control.direct.inequalities import SLACK_POINTS
from contfish.control.direct.mapping import Entries, Mapped, assembled


class ProgramData(NamedTuple):
    """The parameters of a program, as symbols or as numbers."""

    sizes: Any
    """Of the unknowns."""
    guess: Any
    pull: Any
    """The weight of each unknown's squared distance from the guess."""
    rows: Any
    """The factor of each equation, and then of each slack."""
    lengths: Any
    """Of each equation's cell."""
    weights: Any
    """Of the gain at each Radau point, and then of the salvage value."""
    times: Any
    """Those of the Radau points, and then the horizon."""
    slack_times: Any
    ramp: Any


class RadauTranscription:
    """The functions that IPOPT calls, for one chart and one number of cells."""

    def __init__(self, chart: CollocationChart, cells: int, tail: int) -> None:
        """Build the program. From the cell `tail` on, the control variables have one value."""
        self._chart, problem = chart, chart.problem
        n, m = len(chart.start), len(problem.variables)
        self.slots = np.minimum(np.arange(2 * cells), 2 * tail)
        """For each end of each cell, which set of control variables it takes."""
        self.stretches = int(problem.earliest < problem.horizon)
        self.imposed = np.zeros((cells, len(SLACK_POINTS), len(problem.inequalities)), bool)
        """Cells × SLACK_POINTS × inequalities: those that have a slack in the program."""
        self.imposed[:] = [not each.at_horizon for each in problem.inequalities]
        self.imposed[-1, -1] = True
        self._equations = 3 * cells * n
        self._size = self._equations + int(self.slots[-1] + 1) * m + self.stretches
        # The number of each unknown in each cell, at its start and its Radau points. The path's start has none.
        self._nodes = (3 * np.arange(cells)[:, None] + np.arange(-1, 3))[..., None] * n + np.arange(n)
        self._ends = self._equations + self.slots.reshape(cells, 2, 1) * m + np.arange(m)
        self.oracle, self.derivatives, self.slack_changes = self._functions()

    def _functions(self) -> tuple[ca.Function, dict[str, ca.Function], ca.Function]:
        """The objective f and the constraints g; their derivatives, by the names of IPOPT's options; and by how much
        each slack changes as all unknowns do by their sizes."""
        size, equations, cells, own = self._size, self._equations, len(self._nodes), np.flatnonzero(self.imposed)
        counts = size, size, size, equations + len(own), equations, 3 * cells + 1, 3 * cells + 1, 2 * cells, 1
        data = ProgramData(*map(ca.MX.sym, ProgramData._fields, counts))
        u, p, sigma = ca.MX.sym("u", size), ca.vertcat(*data), ca.MX.sym("sigma")
        multipliers = ca.MX.sym("multipliers", equations + len(own))
        values, prices = data.sizes * u, data.rows * multipliers
        rates, gain, slacks, salvage = self._chart.program_terms
        inside = values, *self._spread(POINTS), data.times[:-1], data.ramp

        (slopes, constant), moving = self._slopes(), Mapped(rates, *inside)
        g = slopes @ values + constant - data.lengths * moving.values
        jacobian = slopes - moving.jacobian(ca.diag(data.lengths))
        hessian, changes = moving.hessian(-data.lengths * prices[:equations]), ca.MX(0, 1)
        if len(own):
            limits = Mapped(slacks, values, *self._spread(SLACK_POINTS), data.slack_times, data.ramp)
            chosen = assembled((len(own), self.imposed.size), (range(len(own)), own, 1.0))
            g, jacobian = ca.vertcat(g, chosen @ limits.values), ca.vertcat(jacobian, limits.jacobian(chosen))
            hessian += limits.hessian(chosen.T @ prices[equations:])
            changes = ca.fabs(limits.jacobian(ca.DM.eye(self.imposed.size))) @ data.sizes

        gains = [(Mapped(gain, *inside), data.weights[:-1])]
        if not salvage.is_zero:
            end = values, *self._spread(np.ones(1), first=cells - 1), data.times[-1], data.ramp
            gains.append((Mapped(salvage, *end), data.weights[-1]))
        f, gradient = ca.dot(data.pull, (u - data.guess) ** 2) / 2, data.pull * (u - data.guess)
        for terms, weights in gains:
            f, gradient = f - ca.dot(weights, terms.values), gradient - data.sizes * terms.jacobian(weights.T).T
            hessian += terms.hessian(-sigma * weights)

        g, sizes = data.rows * g, ca.diag(data.sizes)
        hessian = sizes @ ca.triu(hessian) @ sizes + sigma * ca.diag(data.pull)
        derivatives = {
            "grad_f": ca.Function("gradient", [u, p], [f, ca.densify(gradient)]),
            "jac_g": ca.Function("jacobian", [u, p], [g, ca.diag(data.rows) @ jacobian @ sizes]),
            "hess_lag": ca.Function("hessian", [u, p, sigma, multipliers], [hessian]),
        }
        oracle = ca.Function("program", [u, p], [f, g], ["x", "p"], ["f", "g"])
        return oracle, derivatives, ca.Function("changes", [u, p], [changes])

    def _slopes(self) -> tuple[ca.DM, ca.DM]:
        """A matrix and an offset that map the unknowns to M y' at the Radau points, times the length of the cell."""
        i, j = np.nonzero(mass := self._chart.problem.mass)
        entries = self._nodes[:, 1:, None][..., i], self._nodes[:, None][..., j], SLOPES[..., None] * mass[i, j]
        offset = np.zeros(self._nodes[:, 1:].shape)
        offset[0] = np.outer(SLOPES[:, 0], mass @ self._chart.start)
        return assembled((self._equations, self._size), entries), ca.DM(offset.ravel())

    def _spread(self, fractions: np.ndarray, first: int = 0) -> tuple[ca.DM, ca.DM]:
        """A matrix and an offset that map the unknowns to z at these fractions of each cell, from the `first` on."""
        cubics, lines = cubics_at(fractions), np.column_stack([1 - fractions, fractions])
        (cells, _, n), m = self._nodes.shape, self._ends.shape[2]
        offset = np.zeros((cells, len(fractions), n + m + self.stretches))
        offset[0, :, :n] = np.outer(cubics[:, 0], self._chart.start)
        offset = offset[first:]
        rows = np.arange(offset.size).reshape(offset.shape)[:, :, None]
        parts: list[Entries] = [
            (rows[..., :n], self._nodes[first:, None], cubics[..., None]),
            (rows[..., n : n + m], self._ends[first:, None], lines[..., None]),
            (rows[..., n + m :], self._size - 1, 1.0),
        ]
        return assembled((offset.size, self._size), *parts), ca.DM(offset.ravel())


transcription: Callable[[CollocationChart, int, int], RadauTranscription] = lru_cache(maxsize=4)(RadauTranscription)
