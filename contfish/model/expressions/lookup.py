"""A function of one number that is given by rows, such as a measured time series."""

import hashlib
from functools import cached_property
from typing import Self

import numpy as np


class Lookup(str):
    """Linear between its rows or, with `steps`, constant from each row on. Beyond either end it is constant.

    It stands in a tree where a function's name does, and as text it is a name made from its rows.
    """

    rows: np.ndarray
    steps: bool

    def __new__(cls, rows: np.ndarray, steps: bool) -> Self:
        rows = np.array(rows, float)
        lookup = super().__new__(cls, "lookup_" + hashlib.sha256(rows.tobytes() + bytes([steps])).hexdigest()[:24])
        lookup.rows, lookup.steps = rows, steps
        return lookup

    def __getnewargs__(self) -> tuple[np.ndarray, bool]:  # type: ignore[override]
        return self.rows, self.steps

    def __call__(self, argument: float | np.ndarray) -> np.ndarray:
        knots, values = self.rows.T
        if self.steps:
            return values[np.maximum(np.searchsorted(knots, argument, side="right") - 1, 0)]
        return np.asarray(np.interp(argument, knots, values))

    def with_steps(self, values: np.ndarray) -> "Lookup":
        """The step function that has these values from the same rows on."""
        return Lookup(np.column_stack([self.rows[:, 0], values]), steps=True)

    @cached_property
    def row(self) -> "Lookup":
        """The number of the row that is in force."""
        return self.with_steps(np.arange(len(self.rows)))

    @cached_property
    def slope(self) -> "Lookup":
        rises = np.diff(self.rows[:, 1]) / np.diff(self.rows[:, 0]) * (not self.steps)
        return self.with_steps(np.append(rises, 0.0))

    @cached_property
    def by_row(self) -> "Lookup":
        """Its values as a function of the row's number."""
        return Lookup(np.column_stack([np.arange(len(self.rows)), self.rows[:, 1]]), steps=True)
