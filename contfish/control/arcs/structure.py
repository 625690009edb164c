"""The order of a path's arcs and junctions: read off a policy, and mended where a solution contradicts it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from contfish.control.arcs.conditions import ArcConditions
from contfish.control.direct.inequalities import runs

_BRIEF = 4  # samples, of which a cell has two. A singular arc that is no longer is a control's jump within a cell


@dataclass(frozen=True, eq=False)
class ArcJunction:
    """A time at which the binding limits change, with the arc that it begins. The first is the start."""

    time: float
    active: np.ndarray
    """For each limit, whether it binds from here on."""
    fixed: bool = False
    """Whether its time is given, as that of the start is, or of a jump of a coefficient."""
    touch: int | None = None
    """The limit that binds at this instant alone."""


@dataclass(frozen=True, eq=False)
class Structure:
    """Which limits bind on each arc and at the horizon, and when each arc begins."""

    junctions: tuple[ArcJunction, ...]
    horizon: float
    ending: np.ndarray
    """For each of the end limits, whether it binds at the horizon and not before."""
    chosen: bool = False
    """Whether the horizon is an unknown."""

    @property
    def times(self) -> np.ndarray:
        return np.array([*(junction.time for junction in self.junctions), self.horizon])

    def at(self, times: np.ndarray) -> "Structure":
        junctions = tuple(replace(each, time=float(t)) for each, t in zip(self.junctions, times[:-1], strict=True))
        return replace(self, junctions=junctions, horizon=float(times[-1]))


def junctions_from(
    conditions: ArcConditions,
    times: np.ndarray,
    binding: np.ndarray,
    anchors: np.ndarray,
    peak: Callable[[int, np.ndarray], int | None],
) -> tuple[ArcJunction, ...]:
    """The junctions, from where limits are `binding` (times × limits) and the `anchors` at which coefficients jump.

    `peak` is given a limit and the samples of a run on which it binds. If that is a touch, it says at which of them.
    """
    binding, events = binding.copy(), []
    edges = np.append(0.0, (times[1:] + times[:-1]) / 2)
    after = np.searchsorted(times, anchors * (1 + 1e-12))
    binding[1:-1] |= binding[:-2] & binding[2:]  # a limit that seems to let go for one sample has not done so
    for i in range(binding.shape[1]):
        for run in runs(binding[:, i]):
            if (sample := peak(i, run)) is not None:
                binding[run, i] = False
                events.append((sample, i))
    binding = _without_transitions(conditions, binding, edges, after)
    found = [ArcJunction(0.0, binding[0], fixed=True)]
    for j in range(1, len(times)):
        found += [ArcJunction(float(anchor), binding[j], fixed=True) for anchor in anchors[after == j]]
        if (changed := np.flatnonzero(binding[j] != found[-1].active)).size:
            # Each limit has a junction of its own, unless one takes over from another.
            for i in changed[: -1 if binding[j, changed].all() or not binding[j, changed].any() else 0]:
                found.append(ArcJunction(float(edges[j]), found[-1].active ^ (np.arange(binding.shape[1]) == i)))
            found.append(ArcJunction(float(edges[j]), binding[j]))
        found += [ArcJunction(float(times[j]), binding[j], touch=i) for sample, i in events if sample == j]
    return _with_touches_on_anchors(found, times)


def _without_transitions(
    conditions: ArcConditions, binding: np.ndarray, edges: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """Share out each run of samples that lies within a jump of the controls between its neighbours."""
    begins = np.flatnonzero(np.append(True, (binding[1:] != binding[:-1]).any(axis=1)))
    sound = np.ones(len(binding), bool)
    for begin, end in pairwise([*begins, len(binding)]):
        brief = end - begin <= _BRIEF and conditions.singular(binding[begin]).any()
        sound[begin:end] = not (brief or conditions.overdetermined(binding[begin]))
    if not sound.any():
        return binding
    pieces = np.searchsorted(after, np.arange(len(binding)), side="right")
    places = edges + pieces * (1 + edges[-1])  # none is filled from across an anchor, if that can be avoided
    kept = np.flatnonzero(sound)
    return binding[kept[np.rint(np.interp(places, places[kept], np.arange(len(kept)))).astype(int)]]


def _with_touches_on_anchors(junctions: list[ArcJunction], times: np.ndarray) -> tuple[ArcJunction, ...]:
    """Move a touch at the sample before an anchor, or after it, on to the corner that the anchor makes."""
    kept = junctions[:1]
    for new in junctions[1:]:
        old = kept[-1]
        near = len(kept) > 1 and np.ptp(np.searchsorted(times, [old.time, new.time])) <= 1
        if near and old.fixed != new.fixed and (old.touch is None) != (new.touch is None):
            anchor, touch = (old, new) if old.fixed else (new, old)
            if touch.touch is not None:
                kept[-1] = replace(anchor, touch=touch.touch)
                continue
        kept.append(new)
    return tuple(kept)


def without_arc(conditions: ArcConditions, structure: Structure, index: int) -> Structure | None:
    """The structure without an arc whose length has come out negative. None if both of its ends are fixed.

    Its two junctions cancel, or become a touch, or change places.
    """
    junctions = list(structure.junctions)
    first = junctions[index]
    if index + 1 == len(junctions):
        return None if first.fixed else replace(structure, junctions=tuple(junctions[:-1]))
    second = junctions[index + 1]
    if first.fixed and second.fixed:
        return None
    if not index:
        return replace(structure, junctions=(replace(first, active=second.active), *junctions[2:]))
    before, time = junctions[index - 1].active, (first.time + second.time) / 2
    between = before ^ first.active ^ second.active
    if first.fixed or second.fixed:
        new = [replace(second, active=between), replace(first, active=second.active)]
    elif (before == second.active).all() and first.touch is None and second.touch is None:
        touched = [int(i) for i in np.flatnonzero(first.active & ~before) if conditions.limits[i].order > 1]
        new = [ArcJunction(time, before, touch=i) for i in touched[:1]]
    elif conditions.overdetermined(between) or conditions.singular(between).any():
        new = [ArcJunction(time, second.active)]
    else:
        new = [replace(second, active=between), replace(first, active=second.active)]
    return replace(structure, junctions=(*junctions[:index], *new, *junctions[index + 2 :]))
