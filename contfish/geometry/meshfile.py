"""Read a mesh in any format that meshio knows, with the names of its boundaries."""

import contextlib
import io
import re
import tempfile
import threading
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any, cast

import numpy as np

from contfish.errors import InputError
from contfish.extras import extra
from contfish.geometry.elements import Simplex, element
from contfish.geometry.gmsh import without_entities
from contfish.geometry.survey import Survey
from contfish.geometry.triangulation import ranks

LARGEST = 500_000_000
"""Bytes."""

# The points of each kind of cell that make its triangles or tetrahedra: corners, then the middles of edges.
_SIMPLICES = {
    "line": [[0, 1]],
    "line3": [[0, 1]],
    "triangle": [[0, 1, 2]],
    "triangle6": [[0, 1, 2, 3, 4, 5]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "quad9": [[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]],
    "tetra": [[0, 1, 2, 3]],
    "tetra10": [[0, 1, 2, 3, 4, 5, 6, 7, 8, 9]],
}
_EDGES = [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]  # in the order of VTK, to which meshio converts
_REDIRECTING = threading.Lock()  # two threads that overlap would leave the streams redirected
_RESERVED = ("domain", "min", "max")


def read_mesh(path: Path, place: str) -> Survey:
    place = f"{place}: {path.name}"
    file = _opened(path, place)
    dimension = max((block.dim for block in file.cells if len(block)), default=0)
    if dimension < 2:
        raise InputError(
            f"{place}: it has no triangles and no tetrahedra. Once a physical group exists, Gmsh saves only the "
            "cells that are in one, so make one for the surface or the volume too."
        )
    _add_centres(file)
    points = _coordinates(np.asarray(file.points, float), dimension, place)
    blocks = [_simplices(block, place) for block in file.cells if block.dim == dimension]
    if any(rows.min(initial=0) < 0 or rows.max(initial=0) >= len(points) for rows in blocks):
        raise InputError(f"{place}: a cell names a point that the file does not have.")
    corners = np.vstack([rows[:, : dimension + 1] for rows in blocks])
    kept = np.sort(np.unique(ranks(corners), return_index=True)[1])  # Gmsh repeats a cell for each of its groups
    used, simplices = np.unique(corners[kept], return_inverse=True)
    curves = np.vstack([_curves(points, rows, dimension) for rows in blocks])[kept]
    straight = _curves(points, corners[kept], dimension)
    curved = np.abs(curves - straight).max() > 1e-12 * np.abs(points).max()
    survey = Survey(path.name, points[used], simplices.reshape(-1, dimension + 1), {}, curves if curved else None)
    survey.check(place)
    number = np.full(len(points) + 1, len(used))
    number[used] = np.arange(len(used))
    groups = ((name, number[rows.clip(-1, len(points))]) for name, rows in _groups(file, dimension, place))
    return Survey(survey.name, survey.vertices, survey.simplices, _on_boundary(survey, groups), survey.curves)


def _opened(path: Path, place: str) -> Any:
    """Meshio prints its complaints and exits, or fails with whatever its readers meet."""
    meshio = extra("meshio", "mesh")
    if not path.is_file():
        raise InputError(f"{place}: there is no such file.")
    if path.stat().st_size > LARGEST:
        raise InputError(f"{place}: a mesh file may have {LARGEST // 1_000_000} MB at most.")
    with _REDIRECTING, contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        try:
            return _read_gmsh(meshio, path) if path.suffix.lower() == ".msh" else meshio.read(path)
        except (Exception, SystemExit) as error:
            detail = "" if isinstance(error, SystemExit) or not str(error) else f" ({str(error)[:200]})"
    if "parametric nodes" in detail:
        raise InputError(f"{place}: it has parametric nodes. Save it again without Gmsh's option Mesh.SaveParametric.")
    raise InputError(f"{place}: it cannot be read as a mesh{detail}. It may be cut short, or have the wrong extension.")


def _read_gmsh(meshio: Any, path: Path) -> Any:
    """Read a Gmsh file. Each physical group of format 4.1 becomes a set of cells."""
    if b"\n$ParametricNodes" in (content := path.read_bytes()):  # of format 2.2. In 4.1, meshio finds them
        raise meshio.ReadError("parametric nodes")
    if not (parts := without_entities(content)):
        return meshio.read(path)
    with tempfile.TemporaryDirectory() as folder:
        (rest := Path(folder, path.name)).write_bytes(parts[0])
        file = meshio.gmsh.read(rest)
    file.cell_sets = {}
    for i, (block, entities) in enumerate(zip(file.cells, file.cell_data["gmsh:geometrical"], strict=True)):
        for group in parts[1].get((block.dim, entities[0]), ()) if len(block) else ():
            name = _names(file, block.dim).get(group, str(group))
            file.cell_sets.setdefault(name, [None] * len(file.cells))[i] = np.arange(len(block))
    file.cell_data = {}
    return file


def _names(file: Any, dimension: int) -> dict[int, str]:
    """The names of the numbered groups of this dimension."""
    return {int(entry[0]): name for name, entry in file.field_data.items() if list(np.ravel(entry)[1:]) == [dimension]}


def _add_centres(file: Any) -> None:
    """A quadrilateral with eight points is one with nine, whose last follows from the others."""
    for block in (block for block in file.cells if block.type == "quad8"):
        centres = np.repeat([-0.25, 0.5], 4) @ np.take(file.points, block.data, axis=0, mode="clip")
        block.type, block.data = "quad9", np.column_stack([block.data, len(file.points) + np.arange(len(centres))])
        file.points = np.vstack([file.points, centres])


def _coordinates(points: np.ndarray, dimension: int, place: str) -> np.ndarray:
    if points.ndim != 2 or points.shape[1] < dimension or not np.isfinite(points).all():
        raise InputError(f"{place}: the coordinates of a point are missing, or are not finite numbers.")
    if (np.ptp(points[:, dimension:], axis=0) > 1e-9 * np.ptp(points, axis=0).max()).any():
        raise InputError(f"{place}: its triangles do not lie in a plane of constant z. Surfaces are not supported.")
    return points[:, :dimension]


def _simplices(block: Any, place: str) -> np.ndarray:
    if block.type not in _SIMPLICES:
        raise InputError(
            f"{place}: cells of the kind '{block.type}' are not supported. Use triangles, quadrilaterals or "
            "tetrahedra, of order 1 or 2."
        )
    recipe = _SIMPLICES[block.type]
    return np.asarray(block.data, np.int64)[:, recipe].reshape(-1, len(recipe[0]))


def _curves(points: np.ndarray, rows: np.ndarray, dimension: int) -> np.ndarray:
    """Cells × the nodes of the quadratic element × axes."""
    halves = cast(Simplex, element(Simplex, dimension, 2)).barycentric
    if rows.shape[1] == dimension + 1:
        return halves / 2 @ points[rows]
    ends: list[Any] = [tuple(np.flatnonzero(row).tolist()) for row in halves]
    return points[rows[:, [pair[0] if len(pair) == 1 else dimension + 1 + _EDGES.index(pair) for pair in ends]]]


def _groups(file: Any, dimension: int, place: str) -> Iterator[tuple[str, np.ndarray]]:
    """Names with facets of theirs: from sets of cells, else from whole-numbered tags, and from sets of points."""
    named = _names(file, dimension - 1)
    sets = {name: members for name, members in file.cell_sets.items() if not name.startswith("gmsh:")}
    whole = (key for key, data in file.cell_data.items() if all(np.asarray(d).dtype.kind in "iu" for d in data))
    tags: list[np.ndarray] = next((file.cell_data[key] for key in whole if key != "gmsh:geometrical"), [])
    for i, block in enumerate(file.cells):
        if block.dim != dimension - 1 or not len(block):
            continue
        facets = _simplices(block, place)[:, :dimension].reshape(len(block), -1, dimension)
        for name, members in sets.items():
            if members[i] is not None:
                yield name, facets[np.asarray(members[i], int)].reshape(-1, dimension)
        for tag in np.unique(tags[i]).tolist() if tags else ():
            if tag > 0:
                yield named.get(tag, str(tag)), facets[np.ravel(tags[i]) == tag].reshape(-1, dimension)
    for block in (block for block in file.cells if block.dim == dimension and file.point_sets):
        faces = _simplices(block, place)[:, list(combinations(range(dimension + 1), dimension))].reshape(-1, dimension)
        for name, members in file.point_sets.items():
            yield name, faces[np.isin(faces, members).all(axis=1)]


def _on_boundary(survey: Survey, groups: Iterator[tuple[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The groups without the facets that lie inside, and under names that can be keys of a model file."""
    mesh, found = survey.mesh, dict[str, list[np.ndarray]]()
    for name, rows in groups:
        name = re.sub(r"[.+<]", "_", name.strip()) + "_" * (name in _RESERVED)
        found.setdefault(name, []).append(rows)
    outer = mesh.corners_of_faces[mesh.facets.cells, mesh.facets.faces]
    numbers = {name: ranks(np.vstack([outer, *rows])) for name, rows in found.items()}
    named = {name: outer[np.isin(each[: len(outer)], each[len(outer) :])] for name, each in numbers.items()}
    if len(own := named.pop("boundary", outer)) < len(outer):  # that name stands for all of it
        named["boundary_"] = own
    return {name: rows for name, rows in named.items() if len(rows)}
