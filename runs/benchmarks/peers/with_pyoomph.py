"""The branches of the benchmarks in pyoomph, with its fastest solvers. Meshing and compiling are not timed."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

os.environ["MKL_NUM_THREADS"] = "1"  # pyoomph would ask for four

import pyoomph as oomph
from pyoomph.expressions import exp, grad, partial_t, var_and_test, weak


@contextmanager
def silenced() -> Iterator[None]:
    """Pyoomph's core prints even when told to be quiet."""
    sys.stdout.flush()
    kept = os.dup(1)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


class Tracer(oomph.Problem):
    """Steps along a branch from u = 0 at load 0, with a few eigenvalues at each point.

    The parameter is `unit` times the load, so that the load and u weigh alike in a step.
    """

    @silenced()
    def __init__(self, eigenvalues: int, unit: float, linear: str) -> None:
        super().__init__()
        self.unit = unit
        self.load, self._eigenvalues = self.define_global_parameter(load=0.0), eigenvalues
        self._folder = tempfile.TemporaryDirectory()
        self.ignore_command_line = True
        self.set_output_directory(self._folder.name)
        self.set_c_compiler("system").optimize_for_max_speed()
        self.set_linear_solver(linear)
        self.set_eigensolver("spectra")
        self.quiet()
        self.initialise()

    @silenced()
    def events(self, step: float, done: Callable[[np.ndarray, float], bool]) -> list[float]:
        """The parameters at which stability changes, each solved for from the point after it."""
        self.load.value = 0.0
        self.set_current_dofs(np.zeros(self.ndof()))
        self.reset_arc_length_parameters()
        self.set_arc_length_parameter(scale_arc_length=False)
        self.set_arclength_inner_product("ndof")
        points, u, length = [], np.zeros(self.ndof()), step
        while not done(u, self.unit * self.load.value):
            length = self.arclength_continuation("load", length, max_ds=step)
            u, (values, vectors) = np.array(self.get_current_dofs()[0]), self.solve_eigenproblem(self._eigenvalues)
            nearest = np.abs(values.real).argmin()
            points.append((np.count_nonzero(values.real > 0), u, self.load.value, values[nearest], vectors[nearest]))
        self.points = len(points)
        return [self._located(*after[1:]) for before, after in pairwise(points) if before[0] != after[0]]

    def _located(self, u: np.ndarray, load: float, value: complex, vector: np.ndarray) -> float:
        self.load.value = load
        self.set_current_dofs(u)
        if abs(value.imag) > 1e-6:
            self.activate_bifurcation_tracking("load", "hopf", eigenvector=vector, omega=value.imag)
        else:
            self.activate_bifurcation_tracking("load", "fold", blocksolve=False, eigenvector=vector.real)
        self.solve()
        self.deactivate_bifurcation_tracking()
        return self.unit * self.load.value


class Bratu(Tracer):
    """On the unit interval or square, with so many quadratic elements along each side."""

    def __init__(self, dimension: int, elements: int) -> None:
        self._dimension, self._elements = dimension, elements
        super().__init__(4, *((8.0, "pardiso") if dimension == 2 else (2.0, "superlu")))

    def define_problem(self) -> None:
        load, line = self.unit * self.load, self._dimension == 1

        class Heat(oomph.Equations):
            def define_fields(self) -> None:
                self.define_scalar_field("u", "C2")

            def define_residuals(self) -> None:
                u, v = var_and_test("u")
                self.add_residual(weak(partial_t(u) - load * exp(u), v) + weak(grad(u), grad(v)))

        self.add_mesh((oomph.LineMesh if line else oomph.RectangularQuadMesh)(N=self._elements, size=1))
        sides = ["left", "right"] if line else ["left", "right", "top", "bottom"]
        self.add_equations((Heat() + oomph.DirichletBC(u=0) @ sides) @ "domain")


class Reactor(Tracer):
    def __init__(self) -> None:
        super().__init__(2, 0.1, "superlu")

    def define_problem(self) -> None:
        load = self.unit * self.load

        class Tank(oomph.ODEEquations):
            def define_fields(self) -> None:
                self.define_ode_variable("u1", "u2")

            def define_residuals(self) -> None:
                (u1, v1), (u2, v2) = var_and_test("u1"), var_and_test("u2")
                rate = load * (1 - u1) * exp(u2)
                self.add_residual((partial_t(u1) + u1 - rate) * v1 + (partial_t(u2) + 3 * u2 - 14 * rate) * v2)

        self.add_equations(Tank() @ "tank")
