"""A change of variable, y = Y(s), that slows to a halt at given marks.

Y' vanishes at each to second order. So an integrand with a jump or a kink there becomes smooth enough in s for
Simpson's rule on even nodes (Korobov's transformation), and a narrow window between two marks gets many nodes.
"""

import numpy as np

_PAUSE = 0.2  # the length in s over which Y slows down


class Grading:
    """Far from the marks, Y' is 1."""

    def __init__(self, marks: np.ndarray) -> None:
        self._marks = marks
        self._knots = marks[:1] + np.append(0, np.cumsum(np.diff(marks) + _PAUSE))

    def ends(self, low: float, high: float) -> np.ndarray:
        """The s at about these y, which lie beyond the marks."""
        return np.array([low - _PAUSE, high + _PAUSE * len(self._marks)] if len(self._marks) else [low, high])

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Y and Y'."""
        marks, knots = self._marks, self._knots
        if not len(marks):
            return s, np.ones(len(s))
        beyond = s - np.clip(s, knots[0], knots[-1])
        bend = np.tanh(beyond / _PAUSE)
        y, slope = np.where(s < knots[0], marks[0], marks[-1]) + beyond - _PAUSE * bend, bend**2
        inside = (knots[0] <= s) & (s < knots[-1])
        piece = knots.searchsorted(s[inside], side="right") - 1
        length, rise = np.diff(knots)[piece], np.diff(marks)[piece]
        u = (s[inside] - knots[piece]) / length
        y[inside] = marks[piece] + rise * u**3 * (10 - 15 * u + 6 * u**2)
        slope[inside] = rise / length * 30 * (u * (1 - u)) ** 2
        return y, np.maximum(slope, 1e-30)
