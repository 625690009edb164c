"""The root of a function of one number. Importing SciPy's would take as long as tracing a branch."""

from collections.abc import Callable

_ROUNDING = 4e-16


def bracketed(function: Callable[[float], float], low: float, high: float, tolerance: float = 2e-12) -> float:
    """A point at which the function was evaluated, within `tolerance` of where it changes sign between the ends.

    Inverse quadratic interpolation where that is monotone, else bisection: Chandrupatla (1997), Advances in
    Engineering Software 28. The first step is the secant's.
    """
    a, b, fa, fb = low, high, float(function(low)), float(function(high))
    if fa == 0 or fb == 0 or (fa > 0) == (fb > 0):
        return a if abs(fa) <= abs(fb) else b
    fraction = fa / (fa - fb)
    while (least := (tolerance / 2 + _ROUNDING * max(abs(a), abs(b))) / abs(b - a)) < 0.5:
        x = a + (b - a) * (min(max(fraction, least), 1 - least) if 0 <= fraction <= 1 else 0.5)
        if (fx := float(function(x))) == 0:
            return x
        if (fx > 0) != (fa > 0):
            a, b, fa, fb = b, a, fb, fa
        (c, fc), (a, fa) = (a, fa), (x, fx)
        place, rise, fraction = (a - b) / (c - b), (fa - fb) / (fc - fb), 0.5
        if rise * rise < place and (1 - rise) * (1 - rise) < 1 - place:
            fraction = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    return a if abs(fa) <= abs(fb) else b
