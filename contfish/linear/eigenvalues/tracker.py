"""The eigenvalues that decide stability, at successive points of a branch."""

from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from contfish.linear.eigenvalues.balancing import balanced
from contfish.linear.eigenvalues.components import split
from contfish.linear.eigenvalues.covering import Covering
from contfish.linear.eigenvalues.dense import all_eigenvalues, fall_back, graded
from contfish.linear.eigenvalues.descriptor import CondensedPencil, Sketch
from contfish.linear.eigenvalues.middle import AHEAD, around_middle
from contfish.linear.eigenvalues.pencil import Pencil
from contfish.linear.eigenvalues.selection import STABLE, exact_half, left_half, wanted
from contfish.linear.eigenvalues.slicing import Slicing
from contfish.linear.matrices import Banded, Dense, Matrix, diagonal, has_algebraic

if TYPE_CHECKING:
    from contfish.linear.eigenvalues.hamiltonian import PairedSpectrum

SMALL = 150
"""The size up to which all eigenvalues are computed."""

_PAIRED = 48, 200  # the sizes at which all eigenvalues of the halved problem cost least
_UNPAIRED = 300  # the same for a canonical system whose eigenvalues need not pair up
_REPEATS = 32  # copies of the last stable eigenvalue beyond which no more are returned


class Tracker:
    """Finds the rightmost eigenvalues of J φ = μ M φ, for a symmetric M that is definite but for empty rows.

    What it remembers of the last call only saves time: any matrix may follow any other. Small and full
    matrices go to the dense solver. Others are split into the blocks that decouple, and balanced. For a
    block that is then symmetric, inertia counts prove that no eigenvalue was missed (`slicing`). For any
    other, the region that can hold them is proved, and searched from random starts (`covering`). If that
    search meets too many eigenvalues, as when a field does not diffuse, the dense solver takes over, or
    beyond 4,000 unknowns ComputationError is raised. So it is for a matrix that holds NaN or inf.

    With empty rows in M or with cross-diffusion no such region can be proved, and `sketch` must outline it.
    """

    def __init__(self) -> None:
        self._slicings: dict[int, Slicing] = defaultdict(Slicing)
        self._coverings: dict[int, Covering] = defaultdict(Covering)
        self._strip = Covering()
        self._paired: PairedSpectrum | None = None
        self._misses = 0
        self.sketch: Callable[[], np.ndarray] | None = None
        """Gives approximate eigenvalues of the next pencil."""
        self._outline = Sketch()
        self._sketched = Covering(self._outline)

    def expect(self, values: np.ndarray) -> None:
        """Take approximate eigenvalues of the next pencil, as from a coarser mesh, as a hint of where to look."""
        if len(values):
            self._slicings[0].last = wanted(values).real

    def leading(self, jacobian: Matrix, mass: Matrix | None) -> np.ndarray:
        """Return every eigenvalue with Re μ ≥ 0 and at least the next three, by decreasing real part.

        Pairs are whole and multiple eigenvalues repeated, but a stable one no more than about 32 times.
        """
        if _suits_dense(jacobian):
            return all_eigenvalues(jacobian, mass)
        if self.sketch or has_algebraic(mass):
            within = self._within_sketch(jacobian, mass, np.inf)
            values = wanted(fall_back(jacobian, mass)) if within is None else within
        else:
            values, blocks = split(Pencil.of(jacobian, mass).normalized, SMALL)
            found = [self._of_block(number, balanced(block)) for number, block in enumerate(blocks)]
            values = wanted(np.concatenate([values, *found]))
        head = values[: np.count_nonzero(values.real >= 0) + STABLE + _REPEATS]
        if len(head) == len(values):
            return values
        upper = head[head.imag >= 0]
        return np.sort(np.concatenate([upper, upper[upper.imag > 0].conj()]))[::-1]

    def strip(
        self, jacobian: Matrix, mass: Matrix | None, discount: float, fields: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the leading eigenvalues of the left half of a canonical system's spectrum.

        The spectrum must be symmetric under μ → discount − μ. Of its left half, every eigenvalue with
        Re μ ≥ 0 is returned (their number is the defect) and at least the next three, by decreasing real
        part. Of a pair on the line Re μ = discount/2, the upper one counts as left.

        `fields` numbers the field of each unknown: first the states, and then their costates in the same order. It
        lets a small band matrix be solved at half its size, from the second call on.
        """
        halves = fields is not None and isinstance(jacobian, Banded) and jacobian.size <= _PAIRED[1]
        if _suits_dense(jacobian) or halves:
            values = self._all_in_pairs(jacobian, mass, discount, fields)
        else:
            if self.sketch or has_algebraic(mass):
                found = self._within_sketch(jacobian, mass, discount / 2)
            else:
                found = self._strip.leading(balanced(Pencil.of(jacobian, mass)), discount / 2)
            if found is not None:
                return left_half(found, discount)
            values = fall_back(jacobian, mass)
        return exact_half(values, discount)

    def middle(self, jacobian: Matrix, mass: Matrix | None, costates: np.ndarray) -> np.ndarray:
        """Return a run of eigenvalues by decreasing real part, whose first `surplus(costates)` are of the right half.

        This is for states and costates whose eigenvalues need not pair up; `costates` marks those that have a mass,
        and the right half has as many eigenvalues. All that come before the run have Re μ > 0, and it goes on for at
        least three with Re μ < 0.
        """
        first, found = np.count_nonzero(costates) - surplus(costates), None
        if _suits_dense(jacobian) or jacobian.size <= _UNPAIRED:
            return all_eigenvalues(jacobian, mass)[first:]
        if not (self.sketch or has_algebraic(mass)):
            found = around_middle(self._strip, balanced(Pencil.of(jacobian, mass)), costates)
        return fall_back(jacobian, mass)[first:] if found is None else found

    @np.errstate(all="ignore")
    def _all_in_pairs(
        self, jacobian: Matrix, mass: Matrix | None, discount: float, fields: np.ndarray | None
    ) -> np.ndarray:
        """All eigenvalues, by the paired solver of an earlier pencil, or else by LAPACK. Another is then fitted:
        ever more seldom, if they keep failing.
        """
        if not (
            isinstance(jacobian, Banded) and isinstance(mass, Banded) and jacobian.width == mass.width
        ) or has_algebraic(mass):
            return all_eigenvalues(jacobian, mass)
        if self._paired and (values := self._paired.eigenvalues(jacobian, mass, discount)) is not None:
            self._misses -= self._misses > 0
            return graded(jacobian, mass, values)
        values, self._misses, self._paired = all_eigenvalues(jacobian, mass), self._misses + 1, None
        if fields is not None and jacobian.size >= _PAIRED[0] and self._misses.bit_count() == 1:
            from contfish.linear.eigenvalues.hamiltonian import PairedSpectrum  # numba is slow to import

            self._paired = PairedSpectrum.near(jacobian, mass, discount, fields, values)
        return values

    def _within_sketch(self, jacobian: Matrix, mass: Matrix | None, limit: float) -> np.ndarray | None:
        if self.sketch is None or jacobian.size <= _UNPAIRED or (mass and np.count_nonzero(diagonal(mass)) <= SMALL):
            return None
        self._outline.values = self.sketch()
        return self._sketched.leading(CondensedPencil.of(jacobian, mass), limit)

    def _of_block(self, number: int, pencil: Pencil) -> np.ndarray:
        if pencil.symmetric:
            return self._slicings[number].leading(pencil)
        values = self._coverings[number].leading(pencil)
        if values is None:
            return fall_back(pencil.pattern.matrix(pencil.jacobian), pencil.pattern.matrix(pencil.mass))
        return values


def surplus(costates: np.ndarray) -> int:
    """How many eigenvalues of the right half `Tracker.middle` returns."""
    return int(np.count_nonzero(costates)) if len(costates) <= _UNPAIRED else AHEAD


def _suits_dense(jacobian: Matrix) -> bool:
    full = isinstance(jacobian, Dense) and np.count_nonzero(jacobian.array) > jacobian.size**2 / 5
    return jacobian.size <= SMALL or bool(full)
