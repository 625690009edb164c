"""Solutions on an interval: their profiles, their values at the ends, and their extremes."""

from functools import cached_property

import numpy as np

from contfish.model.layout import COORDINATE
from contfish.model.specification import DOMAIN
from contfish.space.interval.frame import LineFrame
from contfish.space.interval.layout import Probes
from contfish.space.numbering import END_NODES
from contfish.space.outputs import peaks
from contfish.space.outputs.columns import Outputs


class LineSamples:
    """Samples of solutions along an interval."""

    def __init__(self, outputs: Outputs) -> None:
        assert isinstance(outputs.galerkin.frame, LineFrame)
        self._outputs, self._layout = outputs, outputs.galerkin.frame.layout

    @cached_property
    def on_boundaries(self) -> dict[str, np.ndarray]:
        """For each end, solutions × what lives on the domain."""
        ends = self._at(self._layout.probes("ends", lambda: np.array([0.0, 1.0])))
        return {end: ends[:, node] for end, node in END_NODES.items()}

    def of_boundary(self, name: str, extremes: bool) -> dict[str, np.ndarray]:
        """The values of what lives on the ends alone."""
        outputs = self._outputs
        columns = {end: outputs.reported(end) for end in END_NODES}
        ends = {end: outputs.integrals(end)[:, names.index(name)] for end, names in columns.items() if name in names}
        first, last = ([*ends.values()][i] for i in (0, -1))
        values = {name: (first + last) / 2, **{f"{name}.{end}": ends[end] for end in ends}}
        return values | {f"{name}.min": np.minimum(first, last), f"{name}.max": np.maximum(first, last)}

    @property
    def profiles(self) -> dict[str, np.ndarray]:
        profiles = {name: self._samples[:, :-2, i] for i, name in enumerate(self._outputs.reported(DOMAIN))}
        return {COORDINATE: self._probes.places[:-2, 0].copy(), **profiles}

    @cached_property
    def extremes(self) -> np.ndarray:
        """(Least, greatest) × solutions × names."""
        samples = self._samples[..., : len(self._outputs.reported(DOMAIN))]
        return peaks.extremes(samples, self._probes.points[:-2], self._on_grid)

    def _on_grid(self, solutions: np.ndarray, grid: np.ndarray) -> np.ndarray:
        outputs, layout, s, which = self._outputs, self._layout, grid.ravel(), solutions.repeat(grid.shape[1])
        fields = layout.mesh.pick(outputs.nodal, which, s)
        return outputs.of(solutions).at(fields, s, layout.places(s), outputs.t[which]).reshape(*grid.shape, -1)

    @property
    def _probes(self) -> Probes:
        return self._layout.probes("samples", self._places)

    def _places(self) -> np.ndarray:
        """The places of a profile, and then one just inside each end."""
        mesh = self._layout.mesh
        count = max(2 * mesh.degree, 64 // mesh.elements)
        s = mesh.spread(np.arange(count) / count)
        return np.append(s, [s[1] / peaks.ZOOM, 1 - (1 - s[-2]) / peaks.ZOOM])

    @cached_property
    def _samples(self) -> np.ndarray:
        """Solutions × places × names."""
        return self._at(self._probes)

    def _at(self, probes: Probes) -> np.ndarray:
        outputs = self._outputs
        return outputs.of_inputs(DOMAIN, outputs.galerkin.dated(probes.inputs(outputs.nodal), outputs.t, probes.points))
