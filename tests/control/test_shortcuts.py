"""Each quick way gives what the plain one does."""

import numpy as np
import pytest

import contfish as cf
from contfish.control.finite import guesses
from contfish.control.infinite import spatial
from contfish.control.targets.prolongation import ProlongatedTarget, prolongated
from contfish.control.targets.saddle import SaddlePoint
from contfish.space.interval.meshing import first_space

pytestmark = pytest.mark.filterwarnings("ignore::contfish.ResultWarning")


def saddle(name, **domain):
    model = cf.Model(extends=name, domain=domain)
    point, space = next(p for p in cf.steady_states(model) if p.defect == 0), first_space(model.spec)
    return point, SaddlePoint(space.at({}), space.restricted(point.u[None])[0])


@pytest.mark.parametrize(("name", "elements", "degree"), [("coastal_logistic", 3, 2), ("coastal_bistable", 5, 4)])
def test_borrowed_modes_give_the_same_error_estimate(monkeypatch, name, elements, degree):
    point, target = saddle(name, elements=elements, degree=degree)
    assert isinstance(prolongated(target, target.space.finer), ProlongatedTarget)
    borrowed = cf.canonical_path(point, {"v": "0.7 + x/100"})
    monkeypatch.setattr(spatial, "prolongated", SaddlePoint.on)
    assert borrowed.error == pytest.approx(cf.canonical_path(point, {"v": "0.7 + x/100"}).error, rel=1e-4)


def test_a_prolongated_target_gets_its_own_modes_when_it_is_kept():
    _, target = saddle("coastal_logistic", elements=3, degree=2)
    rich = target.space.on(target.space.mesh.with_degree(4))
    kept = ProlongatedTarget(target, rich).on(rich)
    assert len(kept.rates) == len(kept.states)
    assert kept.feedback == pytest.approx(target.on(rich).feedback, abs=1e-10 * np.abs(kept.feedback).max())


def test_modes_are_not_borrowed_on_a_mesh_that_may_hide_an_unstable_wave():
    _, target = saddle("coastal_bistable", elements=3, degree=2)
    assert not isinstance(prolongated(target, target.space.finer), ProlongatedTarget)


@pytest.mark.parametrize("coupling", [0.0, 0.3])
def test_costates_are_guessed_all_at_once_only_if_each_steers_its_own_stock(coupling):
    def misses(levels):
        return np.abs(np.arctan(levels + coupling * np.roll(levels, 1, axis=1)) - [0.2, -1.5, 1e-5])

    together = guesses._all_at_once(misses, 3)
    assert together is None if coupling else np.array_equal(together, guesses._in_turn(misses, 3))
