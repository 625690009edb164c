from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem

import contfish as cf
from contfish.space.meshing import first_space

LAKE = Path(__file__).parents[2] / "problems" / "coastal_lake.msh"
SQUARE = {"shape": "rectangle", "x": [0, 1], "y": [0, 1]}
POINTS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0.5, 0], [1, 1, 0]], float)


def model(domain, **state):
    return cf.Model(domain=domain, states={"u": {"rate": "1 - u", "diffusion": 1, **state}})


def meshed(path, cells, points=POINTS):
    meshio.write(path, meshio.Mesh(points, cells))
    return {"shape": "mesh", "file": path}


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        ({"shape": "disc", "radius": 1}, "Did you mean 'disk'"),
        ({"shape": "disk"}, "'radius' is missing"),
        ({"shape": "disk", "radius": -1}, "must be positive"),
        ({"shape": "disk", "radius": 1, "periodic": ["x"]}, "no opposite sides"),
        ({"shape": "annulus", "radius": [2, 1]}, "is empty"),
        ({"shape": "interval", "x": [0, 1], "y": [0, 1]}, "'interval' has no y"),
        ({"shape": "interval", "x": [0, 1], "parts": {"a": "x < 1"}}, "has no parts"),
        ({**SQUARE, "parts": {"harbour": "x > 2"}}, "holds nowhere"),
        ({**SQUARE, "parts": {"left": "x < 0.5"}}, "is taken"),
        ({**SQUARE, "parts": {"harbour": "x + 1"}}, "expected a condition"),
        ({**SQUARE, "elements": [2, 2, 2]}, "one for each of the 2 axes"),
        ({"shape": "mesh", "file": "none.msh"}, "no such file"),
    ],
)
def test_a_bad_domain_is_refused_with_its_cause(domain, message):
    with pytest.raises(cf.InputError, match=message):
        model(domain)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([("line", [[0, 1]])], "no triangles"),
        ([("triangle", [[0, 1, 2], [0, 4, 2]])], "is flat"),
        ([("triangle", [[0, 1, 2], [0, 1, 3]])], "overlaps"),
        ([("triangle", [[0, 1, 2], [0, 5, 3]])], "Merge equal points"),
        ([("triangle", [[0, 1, 2], [0, 4, 3], [4, 2, 3]])], "leave none hanging"),
    ],
)
def test_a_broken_mesh_is_refused_with_its_cause(tmp_path, cells, message):
    with pytest.raises(cf.InputError, match=message):
        model(meshed(tmp_path / "mesh.vtu", cells))


def test_a_mesh_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "lake.msh").write_bytes(LAKE.read_bytes()[:20_000])
    with pytest.raises(cf.InputError, match="cannot be read as a mesh"):
        model({"shape": "mesh", "file": tmp_path / "lake.msh"})


def test_a_boundary_that_the_mesh_lacks_is_named():
    with pytest.raises(cf.InputError, match=r"unknown boundary 'pier'.*east"):
        model({"shape": "mesh", "file": LAKE}, flux={"pier": 1})


def test_curved_cells_follow_the_shore(tmp_path):
    mesh = skfem.MeshTri2.init_circle(2)
    cells = [("triangle6", mesh.dofs.element_dofs.T)]
    domain = meshed(tmp_path / "disk.vtu", cells, np.pad(mesh.doflocs.T, ((0, 0), (0, 1))))
    frame = first_space(model(domain).spec).at({}).frame
    assert (frame.length, frame.layout.shore.weights.sum()) == pytest.approx((np.pi, 2 * np.pi), rel=1e-4)


def test_a_part_of_a_mesh_ends_within_a_cell(tmp_path):
    domain = meshed(tmp_path / "square.vtu", [("quad", [[0, 1, 2, 3]])], POINTS[:4])
    domain |= {"parts": {"harbour": "y < 1e-9 and x < 0.3"}}
    assert cf.steady_states(model(domain, flux={"harbour": 1}), tolerance=1e-2)[0]["u"] == pytest.approx(1.3)


@pytest.mark.parametrize(
    ("x", "condition", "length"),
    [
        ([0, 100], "x < 2", 5),
        ([0, 100], "y < 0.01 and (x < 0.02 or x > 50)", 50.03),
        ([0, 1], "y < 0.01 and x < 0.5", 0.5),
        ([0.2, 0.9], "x >= 0.9 and y < 0.5", 0.5),
    ],
)
def test_a_part_loses_only_the_stubs_that_turn_a_corner(x, condition, length):
    spec = model({**SQUARE, "x": x, "parts": {"harbour": condition}}, flux={"harbour": 1}).spec
    layout = first_space(spec).at({}).frame.layout
    assert layout.shore.weights[layout.members["harbour"]].sum() == pytest.approx(length)


def test_every_group_of_a_gmsh_file_has_all_its_curves(tmp_path):
    """One curve is in two groups, one is in a group backwards, and the surface is in none."""
    (tmp_path / "square.msh").write_text(
        '$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 7 "south coast"\n$EndPhysicalNames\n'
        "$Entities\n0 2 1 0\n1 0 0 0 1 0 0 2 -7 9 0\n2 1 0 0 1 1 0 1 9 0\n1 0 0 0 1 1 0 0 0\n$EndEntities\n"
        "$Nodes\n1 4 1 4\n2 1 0 4\n1\n2\n3\n4\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n$EndNodes\n"
        "$Elements\n3 3 1 3\n1 1 1 1\n1 1 2\n1 2 1 1\n2 2 3\n2 1 3 1\n3 1 2 3 4\n$EndElements\n"
    )
    boundaries = model({"shape": "mesh", "file": tmp_path / "square.msh"}).spec.region.survey.boundaries
    assert {name: len(rows) for name, rows in boundaries.items()} == {"south coast": 1, "9": 2}


def test_a_quadrilateral_needs_no_centre(tmp_path):
    points = np.vstack([POINTS[:4], [[0.5, -0.15, 0], [1, 0.5, 0], [0.5, 1, 0], [0, 0.5, 0]]])
    domain = meshed(tmp_path / "bulge.vtu", [("quad8", [range(8)])], points)
    assert first_space(model(domain).spec).at({}).frame.length == pytest.approx(1.1)


def test_the_cells_of_a_file_are_cut_along_a_straight_jump(tmp_path):
    domain = meshed(tmp_path / "square.vtu", [("quad", [[0, 1, 2, 3]])], POINTS[:4]) | {"parts": {"west": "x <= 0"}}
    state = cf.steady_states(model(domain, rate=1, diffusion="where(abs(x - 0.3) < 0.1, 1, 10)", fixed={"west": 0}))[0]
    assert state["u.max"] == pytest.approx(0.14 + 0.036, rel=1e-9)


def test_a_result_carries_its_mesh(tmp_path):
    domain = meshed(tmp_path / "square.vtu", [("quad", [[0, 1, 2, 3]])], POINTS[:4])
    state = {"rate": "a - u", "diffusion": 1}
    cf.steady_states(cf.Model(parameters={"a": 1}, domain=domain, states={"u": state}), file=tmp_path / "result.h5")
    domain["file"].unlink()
    with cf.open(tmp_path / "result.h5") as stored:
        branch = cf.trace(stored["s1/pt1"], "a", (1, 2))
    assert branch["u"] == pytest.approx(branch["a"])


def test_the_costate_has_the_adjoint_of_the_states_transport():
    galerkin = first_space(cf.load("coastal_lake").spec).at({})
    u = np.random.default_rng(0).uniform(0.5, 1, galerkin.space.size)
    jacobian, mass = galerkin.jacobian(u).sparse().tocsr(), galerkin.mass.sparse().tocsr()
    gap = jacobian[::2, ::2].T + jacobian[1::2, 1::2] - galerkin.discount * mass[::2, ::2]
    assert abs(gap).max() < 1e-12 * abs(jacobian).max()


def test_check_prints_each_piece_of_the_boundary():
    text = str(cf.check(cf.load("coastal_lake")))
    assert "On the boundary 'south'" in text
    assert "div(D grad v) - div((-" in text


@pytest.mark.parametrize(
    ("version", "sections", "option"),
    [
        ("4.1", "$Entities\n0 0 0 0\n$EndEntities\n$Nodes\n1 1 1 1\n1 1 1 1\n1\n0 0 0 0\n$EndNodes", "SaveParametric"),
        ("2.2", "$ParametricNodes\n1\n1 0 0 0 0 1\n$EndParametricNodes", "SaveParametric"),
        (
            "2.2",
            '$PhysicalNames\n1\n1 1 "west"\n$EndPhysicalNames\n$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$EndNodes\n'
            "$Elements\n2\n1 1 2 0 1 1 3\n2 2 2 0 1 1 2 3\n$EndElements",
            "SaveAll",
        ),
    ],
)
def test_the_gmsh_option_that_spoils_a_file_is_named(tmp_path, version, sections, option):
    (tmp_path / "bay.msh").write_text(f"$MeshFormat\n{version} 0 8\n$EndMeshFormat\n{sections}\n")
    with pytest.raises(cf.InputError, match=rf"option Mesh\.{option}"):
        model({"shape": "mesh", "file": tmp_path / "bay.msh"}, flux={"west": 1})
