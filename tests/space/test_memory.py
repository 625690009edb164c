"""A trace must free its meshes and matrices when it ends, and not leave them to the garbage collector."""

import gc
import weakref

import pytest

import contfish as cf
from contfish.geometry.grid import Grid
from contfish.linear.matrices import Sparse
from contfish.space.frame import Frame
from contfish.space.numbering import Numbering

pytestmark = pytest.mark.filterwarnings("ignore::contfish.ResultWarning")

SQUARE = {"shape": "rectangle", "y": [0, 1], "elements": 12, "degree": 2}
SLOW = "costates", "a total"
TRACES = {
    "interval": lambda: cf.trace(cf.load("bratu"), "lambda", (0, 4), stop="u.max > 2"),
    "costates": lambda: cf.trace(cf.load("coastal_bistable"), "rho", (0.06, 0.08), max_points=4),
    "a total": lambda: cf.trace(cf.load("age_structure"), "M", (0.2, 0.3), max_points=2),
    "region": lambda: cf.trace(cf.Model(extends="bratu", domain=SQUARE), "lambda", (0, 8), max_points=3),
}


def watched(monkeypatch):
    """Weak references to all grids, discretizations, frames and sparse matrices that are made from now on."""
    references = []
    for kind in (Grid, Numbering, Frame, Sparse):

        def init(self, *given, original=kind.__init__, **named):
            references.append(weakref.ref(self))
            original(self, *given, **named)

        monkeypatch.setattr(kind, "__init__", init)
    return references


@pytest.mark.parametrize("name", ["interval", "region", *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)])
def test_nothing_of_a_trace_outlives_its_result(monkeypatch, name):
    TRACES[name]()  # compiling leaves cycles of its own
    made = watched(monkeypatch)
    gc.disable()
    try:
        TRACES[name]()
        alive = [type(each).__name__ for reference in made if (each := reference()) is not None]
    finally:
        gc.enable()
    assert made
    assert not alive
