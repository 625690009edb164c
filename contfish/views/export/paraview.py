"""Solutions as VTK files for ParaView: one .vtu for each, and a .pvd that lists them in time."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

import numpy as np

from contfish.errors import InputError
from contfish.extras import extra
from contfish.records import Record
from contfish.views.export import destination
from contfish.views.region.tiling import Tiling
from contfish.views.solutions import SampledSolution, solutions

FORMATS = ("vtu", "pvd")
_SIMPLICES = {2: "line", 3: "triangle", 4: "tetra"}

_Fields = dict[str, np.ndarray]


def grid(records: Sequence[Record], names: Sequence[str] | None) -> str:
    """The text of a .vtu file."""
    found = _solutions(records, names)
    if len(found) > 1 or found[0].moves:
        raise InputError("a .vtu file holds one steady state. Name one, as in FILE.h5:s1/pt1, or write all to a .pvd.")
    ((_, _, tiling, fields),) = _steps(found, names)
    return _vtu(tiling, fields)


def collection(records: Sequence[Record], names: Sequence[str] | None, file: str | os.PathLike[str]) -> str:
    """Write the .vtu files into a folder beside `file`, and return the text that `file` is to have."""
    found, folder = _solutions(records, names), Path(file).with_name(f"{Path(file).stem}-vtu")
    if len(found) > 1 and (moving := next((each for each in found if each.moves), None)):
        raise InputError(f"a .pvd file holds steady states, or else one path or cycle. Name it, as in {moving.label}.")
    extra("meshio", "mesh")
    destination.make_folder(folder)
    lines = []
    for time, stem, tiling, fields in _steps(found, names):
        destination.write(folder / f"{stem}.vtu", _vtu(tiling, fields).encode(), "mesh")
        lines.append(f'<DataSet timestep="{time!r}" file="{_text(f"{folder.name}/{stem}.vtu")}"/>')
    opening = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1">', "<Collection>"]
    return "\n".join([*opening, *lines, "</Collection>", "</VTKFile>", ""])


def _solutions(records: Sequence[Record], names: Sequence[str] | None) -> list[SampledSolution]:
    from contfish.views.export.columns import chosen

    found = [each for record in records for each in solutions(record)]
    if not found:
        raise InputError("these results have nothing on a domain, so there is no mesh to write. Use .csv or .json.")
    for each in found:
        chosen({name: [] for name in each.fields}, names or ())
    return found


def _steps(
    found: Sequence[SampledSolution], names: Sequence[str] | None
) -> Iterator[tuple[float, str, Tiling, _Fields]]:
    """Steady states take their number as their time."""
    for number, each in enumerate(found, 1):
        fields = {name: each.fields[name] for name in names or each.fields}
        if not each.moves:
            yield number, f"{number:04d}", each.tiling, fields
        for index, time in enumerate(each.t.tolist()):
            if index == 0 or time > each.t[index - 1]:
                yield time, f"{index:04d}", each.tiling, {name: rows[index] for name, rows in fields.items()}


def _vtu(tiling: Tiling, fields: _Fields) -> str:
    """What lives on the shore is NaN elsewhere, so the facets are cells too: on them it has all its values."""
    meshio = extra("meshio", "mesh")
    blocks = [tiling.oriented, *[tiling.facets] * any(map(tiling.is_on_shore, fields.values()))]
    mesh = meshio.Mesh(
        np.pad(tiling.places, [(0, 0), (0, 3 - tiling.dimension)]),
        [(_SIMPLICES[block.shape[1]], block) for block in blocks],
        {_text(name): tiling.spread(samples) for name, samples in fields.items()},
    )
    with tempfile.TemporaryDirectory() as folder:
        meshio.write(file := Path(folder, "grid.vtu"), mesh)
        return file.read_text()


def _text(name: str) -> str:
    """A name as it may stand in an attribute. meshio neither escapes names nor chooses an encoding."""
    return escape(name).encode("ascii", "xmlcharrefreplace").decode()
