"""The `PathSpaces` of a region: a reduced space, which grows until the whole mesh would add nothing."""

from collections.abc import Iterator, Sequence

import numpy as np

from contfish.control.paths.remeshing import fits, solved_on
from contfish.control.paths.system import Trajectory
from contfish.control.spaces.samples import difference
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ZERO
from contfish.space.discretization import Discretization
from contfish.space.error import resolution
from contfish.space.initial import Initial, Profile
from contfish.space.mesh import AnyMesh
from contfish.space.meshing import along_kinks, search_space
from contfish.space.reduction import enrichment
from contfish.space.reduction.reduced import Reduced
from contfish.space.region import memory
from contfish.space.region.frame import RegionFrame

_COARSE = 5e-3  # the relative part of a coarse path that its reduced space may lack
_ROUNDS = 12
_LARGEST = 400  # unknowns


def for_direct_search(space: Discretization, initial: Initial) -> Discretization:
    spec, galerkin = space.spec, space.at({})
    assert spec.objective is not None
    finals = Initial([Profile.of_expression(galerkin, state.final or ZERO) for state in spec.states.values()])
    horizon = spec.objective.horizon
    duration = float(evaluate(horizon, galerkin.parameters)) if horizon else 1 / galerkin.discount
    return between(space, [initial, finals], duration)


def for_target(
    space: Discretization, own: Discretization, nodal: np.ndarray, initial: Initial
) -> Iterator[Discretization]:
    """Ever more modes, since too few may show a defect that is not there."""
    for mesh, modes in ((_searched(space, initial), 0), (own.mesh, 4), (own.mesh, 16), (own.mesh, 40)):
        whole, carried = space.on(mesh), own.mesh.carry(nodal[None], mesh)
        galerkin = whole.at({})
        assert isinstance(galerkin.frame, RegionFrame)
        slowest = galerkin.frame.dampings(galerkin.local_terms(carried.copy())[1]).min() + galerkin.discount
        reduced = enrichment.first_reduced(whole, carried[0], [initial], 3 / (slowest or 1.0))
        yield enrichment.with_slow_modes(reduced, carried[0], modes) if modes else reduced


def between(space: Discretization, ends: Sequence[Initial], horizon: float) -> Discretization:
    memory.check_on(space.spec, space.mesh, "path")
    whole = space.on(_searched(space, Initial([profile for end in ends for profile in end.profiles])))
    last = whole.at({}).nodal((ends[0].unknowns(whole.at({})) + whole.backward)[None])[0]
    return enrichment.first_reduced(whole, last, ends, horizon)


def enriched(path: Trajectory) -> Reduced | None:
    if not isinstance(space := path.system.target.space, Reduced) or space.size > _LARGEST / 3:
        return None
    if (enlarged := _with_start(path)) is not space:
        return enlarged
    return lack.supplied(_COARSE) if (lack := _lack(path)).size > _COARSE else None


def for_refining(space: Discretization, coarse: Discretization) -> Discretization:
    return coarse.on(coarse.mesh.with_degree(space.mesh.degree) if resolution.adaptive(space) else space.mesh)


def resolved(path: Trajectory, tolerance: float, accuracy: float, aim: float) -> tuple[Trajectory, float, float]:
    """The mesh is refined for the value alone, since unknowns are dear."""
    space: Discretization = _with_start(path)
    for remaining in range(_ROUNDS, -1, -1):
        path, _ = _saturated(path, space, tolerance, accuracy)
        space = path.system.target.space
        better, rest = _saturated(path, space.finer, tolerance, accuracy)
        change, starts = path.change_to(better), path.prescribed[0].expressions
        error = resolution.error_from(change, path.system.target.galerkin, starts) + rest
        blur = difference(path, better)
        if error - rest <= 0.6 * tolerance or not remaining or better.system.target.space.size > _LARGEST:
            break
        marked = space.mesh.worst(_local_errors(path, better))
        if not (finer := resolution.refined(space.whole, marked, "path")):
            break
        path, space = better, better.system.target.space.on(finer.mesh)
    return path, error, blur


def richer(path: Trajectory, accuracy: float) -> Trajectory:
    return _saturated(path, path.system.target.space.finer, 1e3 * accuracy, accuracy)[0]


def has_fronts(path: Trajectory) -> bool:
    """They are looked for only along an axis without diffusion."""
    if not (galerkin := path.system.target.galerkin).space.spec.has_current:
        return False
    diffusion, speeds = galerkin.frame.paces
    return bool((speeds > 1e3 * diffusion).any())


def holding(space: Discretization, nodal: np.ndarray) -> Discretization:
    return Reduced.through(space, nodal)


def _searched(space: Discretization, initial: Initial) -> AnyMesh:
    coarse = search_space(space)
    return along_kinks(coarse, initial.expressions) if resolution.adaptive(space) else coarse.mesh


def _saturated(path: Trajectory, space: Discretization, tolerance: float, accuracy: float) -> tuple[Trajectory, float]:
    """The path on this space's mesh, and the relative error that the reduction leaves in its value.

    A current spreads what is lacking over the other functions too. With one, the last gain must also have been small.
    """
    wanted, solved = 0.03 * np.sqrt(tolerance), space is path.system.target.space
    if not solved:
        system = path.system.in_space(space)
        path = system.path(path.carried(system))
    settled, timing = not space.spec.has_current, path.system.mesh
    for _ in range(_ROUNDS):
        lack = _lack(path)
        error, complete = 3 * lack.worth / path.value_scale, lack.size < 1e-10
        if solved and (complete or (settled and lack.size <= wanted and error <= 0.1 * tolerance)):
            break
        space = lack.space if complete else lack.supplied(wanted if settled else min(wanted, lack.size / 10))
        if solved and (space.size > _LARGEST or not fits(space, 2 * timing.elements)):
            return path, max(error, lack.size**2)
        before, path, solved = path, solved_on(path, accuracy, space=space), True
        settled = settled or path.apart(before, timing.times[timing.times > 0.01 * timing.horizon]) <= 10 * wanted
    return path, error


def _with_start(path: Trajectory) -> Reduced:
    """The path's reduced space, enlarged to hold its start, which may have been moved since the space was made."""
    target = path.system.target
    assert isinstance(target.space, Reduced)
    return target.space.holding(path.prescribed, target.galerkin.parameters)


def _lack(path: Trajectory) -> enrichment.Lack:
    return enrichment.lack(path.system.target.galerkin, path.values[:, 1], path.system.mesh.breaks)


def _local_errors(path: Trajectory, better: Trajectory) -> np.ndarray:
    """The error in each element of the mesh, to which each time adds by its part in the value."""
    coarse, fine, timing = path.system.target.galerkin, better.system.target.galerkin, path.system.mesh
    before, after = coarse.nodal(path.values[:, 1]), fine.nodal(better.values[:, 1])
    changes = (after - coarse.space.mesh.carry(before, fine.space.mesh)) / (np.abs(after).max(axis=(0, 1)) + 1e-300)
    weights = timing.lengths * coarse.discount_factor(timing.times[1::3])
    squares = weights @ np.array([coarse.space.mesh.local_errors(change) ** 2 for change in changes])
    return np.sqrt(squares)
