"""Solutions on a region: their profiles, their means over each boundary, and their extremes."""

from functools import cached_property

import numpy as np

from contfish.geometry.elements import tensor
from contfish.geometry.tessellation import Cells
from contfish.model.specification import DOMAIN
from contfish.space.outputs.columns import Outputs
from contfish.space.region.frame import RegionFrame

_CANDIDATES = 6  # cells that are searched for an extreme, which are about all that meet in its best sample
_OFFSETS = np.array([0, -1, 1, -2, 2, -3, 3])


class RegionSamples:
    """Samples of solutions over a region and its shore."""

    def __init__(self, outputs: Outputs) -> None:
        assert isinstance(outputs.galerkin.frame, RegionFrame)
        self._outputs, self._layout = outputs, outputs.galerkin.frame.layout

    @cached_property
    @np.errstate(all="ignore")
    def on_boundaries(self) -> dict[str, np.ndarray]:
        """For each name of a boundary, solutions × the means of what lives on the domain."""
        shore, members = self._layout.shore, self._layout.members
        rows = self._along_shore(DOMAIN, np.ones(len(shore.weights), bool))
        return {name: _mean(rows[:, mask], shore.weights[mask]) for name, mask in members.items()}

    @cached_property
    def extremes(self) -> np.ndarray:
        """(Least, greatest) × solutions × what lives on the domain."""
        mesh, drawn = self._layout.reference, self._layout.drawn
        return self._zoomed(DOMAIN, mesh.cells, drawn.cells, self._samples)

    @np.errstate(all="ignore")
    def of_boundary(self, name: str, extremes: bool) -> dict[str, np.ndarray]:
        """The values of what lives on the boundary alone. It has a mean on each boundary that it covers."""
        layout, weights = self._layout, self._layout.shore.weights
        rows, lives = np.zeros((len(self._outputs.t), len(weights))), np.zeros(len(weights), bool)
        for site, column in self._columns(name).items():
            rows[:, layout.masks[site]] = self._at_sites[site][..., column]
            lives |= layout.masks[site]
        values = {name: _mean(rows[:, lives, None], weights[lives])[:, 0]}
        for place, mask in layout.members.items():
            if lives[mask].all():
                values[f"{name}.{place}"] = _mean(rows[:, mask, None], weights[mask])[:, 0]
        if extremes:
            found = np.array([self._site_extremes[site][..., column] for site, column in self._columns(name).items()])
            values |= {f"{name}.min": found[:, 0].min(axis=0), f"{name}.max": found[:, 1].max(axis=0)}
        return values

    @cached_property
    def profiles(self) -> dict[str, np.ndarray]:
        """What lives on the boundary runs over the samples that `shore` lists, and is NaN where it does not live."""
        layout, spec, shore = self._layout, self._outputs.spec, self._layout.arrays["shore"]
        profiles = dict(zip(layout.region.axes, layout.drawn_places.T[layout.coordinates], strict=True))
        profiles |= {name: self._samples[..., i] for i, name in enumerate(self._outputs.reported(DOMAIN))}
        for name in (name for name in (*spec.controls, *spec.definitions) if name not in profiles):
            profiles[name] = np.full((len(self._outputs.t), len(shore)), np.nan)
            for site, column in self._columns(name).items():
                nodes, samples = self._site_samples[site]
                profiles[name][:, np.searchsorted(shore, nodes)] = samples[..., column]
        return profiles

    def _columns(self, name: str) -> dict[str, int]:
        reported = {site: self._outputs.reported(site) for site in self._layout.masks}
        return {site: names.index(name) for site, names in reported.items() if name in names}

    @cached_property
    def _lively(self) -> list[str]:
        """The sites that have a quantity of their own."""
        common = set(self._outputs.reported(DOMAIN))
        return [site for site in self._layout.masks if set(self._outputs.reported(site)) - common]

    @cached_property
    def _at_sites(self) -> dict[str, np.ndarray]:
        return {site: self._along_shore(site, self._layout.masks[site]) for site in self._lively}

    def _along_shore(self, site: str, mask: np.ndarray) -> np.ndarray:
        outputs, shore = self._outputs, self._layout.shore
        fields = (
            shore.values(outputs.nodal.swapaxes(1, 2)).swapaxes(1, 2)[:, mask] if mask.any() else outputs.nodal[:, :0]
        )
        return outputs.at(fields, shore.points[mask], shore.places[mask], outputs.t, site)

    @cached_property
    def _samples(self) -> np.ndarray:
        """Solutions × samples × what lives on the domain."""
        outputs, layout, count = self._outputs, self._layout, len(self._outputs.reported(DOMAIN))
        fields = (
            (layout.reference.carry(outputs.nodal[some], layout.drawn), outputs.t[some])
            for some in outputs.galerkin.batches(len(outputs.t))
        )
        return np.concatenate(
            [outputs.at(rows, layout.drawn.nodes, layout.drawn_places, t)[..., :count] for rows, t in fields]
        )

    @cached_property
    def _site_samples(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The samples on each site's facets, and solutions × those × the site's columns."""
        outputs, layout, found = self._outputs, self._layout, {}
        for site in self._lively:
            nodes = np.unique(self._drawn_facets(site).nodes)
            fields = self._samples[:, nodes, : outputs.nodal.shape[2]]
            found[site] = (
                nodes,
                outputs.at(fields, layout.drawn.nodes[nodes], layout.drawn_places[nodes], outputs.t, site),
            )
        return found

    @cached_property
    def _site_extremes(self) -> dict[str, np.ndarray]:
        found = {}
        for site, (nodes, samples) in self._site_samples.items():
            drawn = self._drawn_facets(site)
            drawn = Cells(drawn.element, np.searchsorted(nodes, drawn.nodes), drawn.origins, drawn.spans)
            found[site] = self._zoomed(site, self._layout.patches[site].cells, drawn, samples)
        return found

    def _drawn_facets(self, site: str) -> Cells:
        return self._layout.drawn_facets.touched(self._layout.masks[site])

    @np.errstate(all="ignore")
    def _zoomed(self, site: str, cells: Cells, drawn: Cells, samples: np.ndarray) -> np.ndarray:
        """A pattern search from the best samples, within their cells. It is short for the many states of a path."""
        outputs, element = self._outputs, cells.element
        best = np.stack([-samples.min(axis=1), samples.max(axis=1)])
        varies = np.broadcast_to(best.sum(axis=0) > 1e-12 * np.abs(best).max(axis=0), best.shape)
        starts = [(*key, *start) for key in np.argwhere(varies).tolist() for start in _best_cells(drawn, samples, *key)]
        if not starts:
            return best * [[[-1.0]], [[1.0]]] + 0.0
        side, which, column, cell, node = np.array(starts).T
        # For one solution in the plane a round costs the same with more points, so it takes two halvings at once.
        stride = 2 if len(samples) == 1 and element.dimension < 3 else 1
        rows, stencil = np.arange(len(cell)), tensor([_OFFSETS[: 4 * stride - 1]] * element.dimension)
        local, nodal = drawn.element.nodes[node], outputs.nodal[which[:, None], cells.nodes[cell]]
        for halving in range(stride, 11 if len(samples) == 1 else 4, stride):
            trial = element.clipped(local[:, None] + stencil / (drawn.element.degree * 2**halving))
            fields = element.shapes(trial.reshape(-1, element.dimension)).reshape(*trial.shape[:2], -1) @ nodal
            s = (cells.origins[cell, None] + trial @ cells.spans[cell].swapaxes(1, 2)).reshape(-1, cells.spans.shape[1])
            found = outputs.at(
                fields.reshape(len(s), -1), s, self._layout.places(s), outputs.t[which].repeat(len(stencil)), site
            )
            found = found.reshape(*trial.shape[:2], -1)[rows, :, column] * (2 * side - 1)[:, None]
            local = trial[rows, found.argmax(axis=1)]
            np.fmax.at(best, (side, which, column), found.max(axis=1))
        return best * [[[-1.0]], [[1.0]]] + 0.0


def _best_cells(drawn: Cells, samples: np.ndarray, side: int, which: int, column: int) -> list[tuple[int, int]]:
    """The cells with the greatest sample, or on side 0 the least, each with that sample's node."""
    within = (samples[which, :, column] * (2 * side - 1)).take(drawn.nodes.T)
    count = min(_CANDIDATES, len(drawn.nodes))
    cells = np.argpartition(within.max(axis=0), -count)[-count:]
    return list(zip(cells.tolist(), within[:, cells].argmax(axis=0).tolist(), strict=True))


def _mean(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return weights @ rows / weights.sum()
