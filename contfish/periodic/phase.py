"""Local phase conditions, which move a cycle's time mesh with its features.

A cycle is the same whatever the times of the mesh's vertices, so those times are unknowns with a condition each. The
conditions choose the moving mesh that brings the cycle closest to a reference v, as in elastic curve registration:

    minimize  ∫ |u − v|² dt / T  +  Σ stiffness · (relative change of an element's duration)²
                                 +  Σ grip · (relative change of the Jacobian at a vertex)².

A front then keeps its elements as it moves, and its unknowns hardly change, so that a step may move it by many times
its width. As the stiffness grows the mesh becomes rigid, and what remains is the integral phase condition of
Doedel (1981), Congr. Numer. 30. A vertex on a threshold has the condition of `Crossings` instead.
"""

from dataclasses import astuple, dataclass

import numpy as np

from contfish.bvp.cyclic import Cyclic
from contfish.periodic.accuracy import is_small
from contfish.periodic.crossings import Crossings
from contfish.periodic.orbit import Orbit
from contfish.periodic.timemesh import PeriodMesh, following, preceding

_STIFFNESS = 0.3
_GRIP = 3.0
_SMOOTHEST = 0.01
_FIRM = 0.7  # with less of their hold on the phase than this fraction, the conditions bend the branch and shorten steps
_IN_STEP = 1e-4  # of the swing: an orbit that is this close to the reference at the same times needs no search
_SHIFTS = np.arange(64) / 64


@dataclass(frozen=True)
class Gradients:
    """The gradients of each vertex's condition: by its state, by the durations beside it, and by its time."""

    state: np.ndarray
    before: np.ndarray
    after: np.ndarray
    time: np.ndarray


class Phase:
    """The conditions that belong to a reference. Each field counts in units of its size."""

    def __init__(self, reference: Orbit) -> None:
        self.reference, mesh = reference, reference.mesh
        self._units = _units(reference)
        centred, weights = (reference.u - reference.mean) / self._units, mesh.weights[:, None]
        self._shape = (weights * centred / self._units).ravel() / max((weights * centred**2).sum(), 1e-300)
        self._firsts = np.arange(centred.size) % len(self._units)
        # By Wirtinger's inequality this is 0 for a sine wave alone, and it tends to 1 as fronts grow steep.
        steepness = (weights * (reference.slopes * reference.period / self._units) ** 2).sum()
        sharpness = 1 - 4 * np.pi**2 * (weights * centred**2).sum() / steepness if steepness > 0 else 0.0
        sharpness = max(sharpness, _SMOOTHEST)
        stiffness = _STIFFNESS / sharpness**2
        springs = stiffness * (mesh.elements * mesh.lengths) ** -sharpness / reference.durations
        chords, room = _chords(reference), (mesh.lengths + preceding(mesh.lengths)) / 2
        tether = stiffness * room * bool(reference.flow.period)  # a forced cycle may have no feature to hold on to
        normals = chords / self._units / self._units
        if is_small(reference.flow):
            normals += _GRIP * _grips(reference, chords, room) / (len(room) * room[:, None])
        self._gradients = Gradients(normals, preceding(springs), -springs, tether)
        self.crossings = Crossings(reference) if reference.flow.has_thresholds else None
        self._crossed = self.crossings.vertices if self.crossings else np.empty(0, int)
        self._pulls, self._hold = np.vecdot(normals, chords) / room, np.vdot(normals, chords)

    def amplitude(self, u: np.ndarray) -> float:
        """The swing along the reference's: 1 for that, 0 for a steady state, and negative past a Hopf point."""
        states = u[: len(self._shape)]
        return float(self._shape @ (states - states[self._firsts]))

    def offsets(self, orbit: Orbit) -> np.ndarray:
        """The conditions' residuals, for an orbit with the reference's elements."""
        offsets = self._offsets(orbit.vertex_states, orbit.durations, orbit.mesh.breaks[:-1])
        if self.crossings and len(self._crossed):
            offsets[self._crossed] = self.crossings.offsets(orbit)
        return offsets

    def gradients(self, orbit: Orbit) -> Gradients:
        if not (self.crossings and len(self._crossed)):
            return self._gradients
        (state, before, after, time), at = astuple(self._gradients), self._crossed
        normals = self.crossings.gradients(orbit)
        state[at], before[at], after[at], time[at] = normals[:, :-1], 0.0, 0.0, normals[:, -1]
        return Gradients(state, before, after, time)

    def _offsets(self, states: np.ndarray, durations: np.ndarray, times: np.ndarray) -> np.ndarray:
        gradients, reference = self._gradients, self.reference
        forces = gradients.after * (durations - reference.durations)
        offsets = np.vecdot(gradients.state, states - reference.vertex_states) + forces - preceding(forces)
        return offsets + gradients.time * (times - reference.mesh.breaks[:-1]) if reference.flow.period else offsets

    def suits(self, orbit: Orbit) -> bool:
        """Whether an orbit with the same elements is still steep where the reference is, little stretched, and held."""
        own, known = ((o.changes / np.sqrt(o.spans) / self._units).ravel() for o in (orbit, self.reference))
        stretches = np.log(orbit.durations / self.reference.durations)
        alike = own @ known >= 0.9 * np.linalg.norm(own) * np.linalg.norm(known) and np.ptp(stretches) < 1
        return bool(alike and self.holds(orbit, _FIRM))

    def holds(self, orbit: Orbit, fraction: float = _FIRM / 2) -> bool:
        """Whether the conditions keep that much of their resistance to a shift in time.

        Where it is gone the equations have a fold of their own, and the branch would turn back over the same cycles.
        """
        if orbit.flow.period or len(self._crossed):
            return True
        own = np.vdot(self._gradients.state, _chords(orbit))
        return bool(own >= fraction * self._hold * min(self.amplitude(orbit.u.ravel()), 1.0))

    @np.errstate(all="ignore")
    def registered(self, orbit: Orbit) -> np.ndarray:
        """The vertices, in the orbit's own periods, at which it meets the conditions. It may have any mesh.

        One that is too unlike the reference to meet them gets the first guess.
        """
        own = self.reference.mesh.breaks
        gaps = np.abs(orbit(own[:-1]) - self.reference.vertex_states) / self._units
        vertices = matched = own if gaps.max() < _IN_STEP else self._matched(orbit)
        gradients, unit, free = self._gradients, orbit.durations.sum(), np.ones(len(vertices) - 1)
        if len(at := self._crossed) and len(at) == len(orbit.mesh.anchors):
            crossings = np.sort(np.mod(orbit.mesh.anchors, 1.0))
            vertices = matched = PeriodMesh(matched, orbit.mesh.points, matched[at]).following(crossings).breaks
            free[at] = 0.0
        least, springs = 1e-6 * self._pulls, (gradients.before * unit, gradients.after * unit)
        for _ in range(20):
            times, widths = vertices[:-1], np.diff(vertices)
            pulls = np.maximum((gradients.state * orbit.derivative(times)).sum(axis=1), least) + gradients.time
            offsets = self._offsets(orbit(times), widths * unit, times)
            step = _tridiagonal(pulls + 1 - free, *(free * each for each in (*springs, -offsets)))
            step = np.append(step, step[0])
            strain = np.diff(step) / widths
            vertices = vertices + step / max(1.0, -strain.min() / 0.8, np.abs(step).max() / 0.2)
            if np.abs(step[:-1] / widths).max() < 1e-7:
                return vertices
        return matched

    def _matched(self, orbit: Orbit) -> np.ndarray:
        """Vertices at the same fractions of time and arclength as the reference's, from the best of many origins."""
        reference = self.reference
        times = orbit.mesh.spread(np.arange(4) / 4)
        own = self._progress(orbit, times)
        known = self._progress(reference, reference.mesh.spread(np.arange(4) / 4))[::4]
        laps, fractions = np.divmod(_SHIFTS[:, None] + known, 1.0)
        candidates = laps + np.interp(fractions, own, np.append(times, times[0] + 1))
        few = slice(0, len(known) - 1, 1 + len(known) // 48)
        wanted = reference.vertex_states[few] - reference.mean + orbit.mean
        parts = np.array_split(candidates[:, few], min(1 + wanted.size // 10_000, len(_SHIFTS)))  # to spare memory
        gaps = ((orbit(part.ravel()).reshape(-1, *wanted.shape) - wanted) / self._units for part in parts)
        misfits = np.vstack([(gap**2).sum(axis=2) for gap in gaps])
        if reference.flow.period:
            candidates -= np.round((candidates - reference.mesh.breaks).mean(axis=1, keepdims=True))
            misfits += (10 * (candidates - reference.mesh.breaks)[:, few]) ** 2
        return candidates[misfits.sum(axis=1).argmin()]

    @np.errstate(all="ignore")
    def _progress(self, orbit: Orbit, times: np.ndarray) -> np.ndarray:
        """The progress round the cycle, from 0 to 1: the mean of that in time, in length, and in its Jacobian."""
        states, t = orbit.at(times)
        curves, steps = [states / self._units], np.diff(times, append=times[0] + 1)
        if is_small(orbit.flow):
            entries = orbit.flow.jacobians(states, t) * self._units / self._units[:, None] * self.reference.period
            curves.append(np.arcsinh(np.nan_to_num(entries, posinf=0.0, neginf=0.0) / 10).reshape(len(t), -1))
        for curve in curves:
            lengths = np.linalg.norm(following(curve) - curve, axis=1)
            steps = steps + lengths / (lengths.sum() + 1e-3)
        return np.append(0.0, np.cumsum(steps)) / steps.sum()


def _chords(orbit: Orbit) -> np.ndarray:
    """The mean change of the state over the two elements beside each vertex."""
    return (following(orbit.vertex_states) - preceding(orbit.vertex_states)) / 2


def _units(orbit: Orbit) -> np.ndarray:
    """The sizes of the unknowns, scaled alike so that the cycle's swing has the length 1."""
    swing = np.linalg.norm(np.ptp(orbit.u, axis=0) / orbit.sizes)
    return orbit.sizes * swing if swing > 1e-9 else np.full(len(orbit.sizes), np.inf)


@np.errstate(all="ignore")
def _grips(orbit: Orbit, chords: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The sums Σ m ∇m at each vertex, where m is the relative change of an entry of the Jacobian along the chord.

    They hold the mesh to a front that is small beside its field, but changes the equations as much as any.
    """
    states, (count, n) = orbit.vertex_states, chords.shape
    steps = 1e-5 * (np.abs(states) + np.abs(chords))
    probes = states[:, None] + np.vstack([np.zeros(n), np.eye(n), -np.eye(n)]) * steps[:, None]
    times = np.repeat(orbit.mesh.breaks[:-1] * orbit.period, 2 * n + 1)
    jacobians = orbit.flow.jacobians(probes.reshape(-1, n), times).reshape(count, -1, n, n)
    entries = (jacobians * orbit.sizes / orbit.sizes[:, None]).reshape(count, 2 * n + 1, -1)
    ahead, behind = entries[:, 1 : n + 1] - entries[:, :1], entries[:, :1] - entries[:, n + 1 :]
    lesser = np.where(np.abs(ahead) < np.abs(behind), ahead, behind)  # the other may span a kink
    slopes = np.nan_to_num(lesser / steps[:, :, None], posinf=0.0, neginf=0.0)
    changes = (chords[:, None] @ slopes)[:, 0]
    usual = np.abs(entries[:, 0]) + np.abs(changes) + 1 / (room[:, None] * orbit.period)
    return (slopes @ np.nan_to_num(changes / usual**2)[:, :, None])[:, :, 0]


def _tridiagonal(own: np.ndarray, before: np.ndarray, after: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """Solve own·θ_k + before·(θ_k − θ_(k−1)) + after·(θ_(k+1) − θ_k) = load, round the cycle."""
    a, b, c = np.zeros((len(own), 2, 2)), np.zeros((len(own), 2, 2)), np.zeros((len(own), 2))
    a[:, 0], b[:, 0, 0] = -1, 1
    a[:, 1, 1], b[:, 1, 0], b[:, 1, 1], c[:, 1] = following(np.column_stack([before, own, after, loads])).T
    return Cyclic(a, b).solve(c)[:, 0]
