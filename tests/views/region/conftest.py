"""Records on [0, 2] × [0, 1] and [0, 2] × [0, 1]², with v = x + 10 y + 100 z, and k = v on parts of the shore."""

from itertools import combinations, permutations

import numpy as np
import pytest

from contfish.records import BranchRecord, ModelRecord, Origin, PathRecord, PointRecord

TABLES = {"domain": {"shape": "rectangle"}, "states": {"v": {}}, "controls": {"k": {"on": "port"}}}
ORIGIN = Origin(ModelRecord("bay", TABLES), {})


def block_point(dimension, port):
    """Cubes of side 1/4, in Kuhn's simplices, of which every other one is inside out."""
    shape = (9, 5, 5)[:dimension]
    places, corners = np.argwhere(np.ones(shape)) / 4, np.argwhere(np.ones(np.subtract(shape, 1)))
    walks = [np.cumsum([[0] * dimension, *steps], axis=0) for steps in permutations(np.eye(dimension, dtype=int))]
    cells = np.concatenate([np.ravel_multi_index((corners[:, None] + walk).T, shape).T for walk in walks])
    faces = np.sort(cells[:, list(combinations(range(dimension + 1), dimension))].reshape(-1, dimension), axis=1)
    faces, counts = np.unique(faces, axis=0, return_counts=True)
    facets, v = faces[counts == 1], places @ [1, 10, 100][:dimension]
    shore = np.unique(facets)
    profiles = {**dict(zip("xyz", places.T, strict=False)), "v": v, "k": np.where(port(*places.T), v, np.nan)[shore]}
    arrays = {"cells": cells, "facets": facets, "shore": shore, "nodes": places}
    values = {"v": v.mean(), "v.boundary": v.mean(), "v.max": v.max(), "k": np.nanmean(profiles["k"])}
    return PointRecord("regular", {}, values, {"unstable": 0}, profiles, arrays)


def states_of(*points):
    return BranchRecord("states", ORIGIN, points=points).labelled("s1")


@pytest.fixture
def bay():
    """Its ports are the left side, and the right half of the top."""
    return states_of(block_point(2, lambda x, y: (x == 0) | ((y == 1) & (x >= 1))))


@pytest.fixture
def tank():
    """Its port is the right side."""
    return states_of(block_point(3, lambda x, y, z: x == 2))


@pytest.fixture
def filling(bay):
    """Everything grows from 0 in proportion to t, until t = 1."""
    (point,), t = bay.points, np.linspace(0, 1, 5)
    profiles = {n: samples if n in "xy" else np.outer(t, samples) for n, samples in point.profiles.items()}
    series = {"t": t, **{name: t * value for name, value in point.values.items()}}
    return PathRecord("simulation", ORIGIN, {}, None, True, "", {}, series, profiles, point.arrays, label="p1")
