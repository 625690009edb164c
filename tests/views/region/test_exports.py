import json
from dataclasses import replace
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import contfish as cf
from contfish.api.results.classes import result_of


def test_a_vtu_file_has_the_solid_its_fields_and_its_shore(tank, tmp_path):
    (point,) = tank.points
    named = replace(point, profiles={**point.profiles, 'ρ"<': point.profiles["v"]})
    cf.export(result_of(replace(tank, points=(named,))), tmp_path / "a.vtu")
    mesh = meshio.read(tmp_path / "a.vtu")
    corners = mesh.points[mesh.cells_dict["tetra"]]
    assert (np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6).sum() == pytest.approx(2)
    assert mesh.point_data['ρ"<'] == pytest.approx(mesh.points @ [1, 10, 100])
    np.testing.assert_array_equal(mesh.point_data["k"], np.where(mesh.points[:, 0] == 2, mesh.point_data["v"], np.nan))
    assert np.isfinite(mesh.point_data["k"][mesh.cells_dict["triangle"]]).all(axis=1).sum() == 32


@pytest.mark.parametrize("name", ["filling", "path"])
def test_a_pvd_file_lists_a_path_by_time(name, request, tmp_path):
    record = request.getfixturevalue(name)
    cf.export(result_of(record), tmp_path / "é & co.pvd", columns=["v"])
    steps = list(ElementTree.parse(tmp_path / "é & co.pvd").iter("DataSet"))
    assert [float(step.get("timestep")) for step in steps] == list(record.series["t"])
    assert meshio.read(tmp_path / steps[3].get("file")).point_data["v"] == pytest.approx(record.profiles["v"][3])


def test_what_paraview_cannot_be_given_is_refused(bay, filling, cycles, tmp_path):
    for records, file, cause in (
        ([filling], "a.vtu", "write all to a .pvd"),
        ([bay, filling], "a.pvd", "as in p1"),
        ([cycles], "a.pvd", "nothing on a domain"),
    ):
        with pytest.raises(cf.InputError, match=cause):
            cf.export(list(map(result_of, records)), tmp_path / file)
    assert not list(tmp_path.iterdir())


def test_tables_have_each_value_at_its_place_and_time(filling):
    result = result_of(filling)
    for frame in map(result.to_pandas, ("profiles", "shore")):
        assert list(frame.v) == pytest.approx(list(frame.t * (frame.x + 10 * frame.y)))
        port = (frame.x == 0) | ((frame.y == 1) & (frame.x >= 1))
        np.testing.assert_array_equal(frame.k, frame.v.where(port))
    assert list(frame.distance[frame.t == 1]) == list(np.arange(25) / 4)
    (document,) = json.loads(cf.export(result, format="json"))["results"]
    assert document["mesh"]["shore"] == list(result.mesh["shore"])
