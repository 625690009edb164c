"""Finding models, and `extends`."""

import pytest

from contfish.api.inputs.catalogue import load
from contfish.api.inputs.model import Model
from contfish.errors import InputError


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(name, *lines):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join(lines), encoding="utf-8")
        return path

    return write


def test_extends_merges_key_by_key_and_false_removes(write):
    model = load(write("a.toml", 'extends = "coastal_linear"', "parameters.c = 2", "states.v.min = false"))
    assert model.name == "a"
    assert model.parameters == load("coastal_linear", c=2).parameters
    assert model.spec.states["v"].min is None
    assert model.spec.states["v"].diffusion is not None


def test_removing_a_key_that_is_not_there_is_a_mistake(write):
    with pytest.raises(InputError, match=r"^a.toml, states.u.gues: .* Did you mean 'guess'"):
        load(write("a.toml", 'extends = "bratu"', "states.u.gues = false"))


def test_a_boundary_profit_joins_the_parents_lone_profit():
    model = Model(extends="shallow_lake_1d", objective={"profit": {"left": "-P"}})
    assert list(model.spec.objective.profits) == ["domain", "left"]


def test_the_parent_is_sought_beside_the_file_first(write):
    write("study/lorenz.toml", 'states.q.rate = "-q"')
    assert list(load(write("study/a.toml", 'extends = "lorenz"')).spec.states) == ["q"]


def test_a_file_may_extend_the_catalogue_model_of_its_own_name(write):
    write("lorenz.toml", 'extends = "lorenz"', "parameters.rho = 28")
    write("a.toml", 'extends = "lorenz"')
    assert load("lorenz.toml").parameters["rho"] == load("a").parameters["rho"] == 28


def test_a_file_in_the_working_directory_does_not_change_the_catalogues_parents(write):
    write("pollution.toml", 'states.q.rate = "-q"')
    assert list(load("pollution_1d").spec.states) == ["y", "z"]


def test_a_folder_does_not_hide_a_model_of_the_catalogue(write):
    write("lorenz/notes.txt", "")
    assert load("lorenz").parameters["sigma"] == 10


def test_a_circle_is_refused(write):
    write("b.toml", 'extends = "a"')
    with pytest.raises(InputError, match=r"circle: a\.toml → b\.toml → a\.toml"):
        load(write("a.toml", 'extends = "b.toml"'))


def test_a_field_is_sought_beside_the_file_that_names_it(write):
    write("data/habitat.csv", "x,r,K", "0,5,1", "1,5,2")
    write("data/base.toml", 'extends = "bratu"', 'fields.K = "habitat.csv"')
    model = load(write("a.toml", 'extends = "data/base.toml"'))
    assert model.spec.fields["K"].tolist() == [[0, 1], [1, 2]]


def test_a_fault_in_a_parent_names_the_parent(write):
    write("base.toml", 'states.q.rate = "-r * q"')
    with pytest.raises(InputError, match=r"^a.toml, states.q.rate \(inherited from base.toml\): unknown name"):
        load(write("a.toml", 'extends = "base"'))


@pytest.mark.parametrize(("wrong", "right"), [("costal_linear", "coastal_linear"), ("lak.toml", "lake.toml")])
def test_a_misspelled_model_gets_a_suggestion(write, wrong, right):
    write("lake.toml", "")
    with pytest.raises(InputError, match=f"Did you mean '{right}'"):
        load(wrong)


def test_a_misspelled_table_gets_a_suggestion(write):
    with pytest.raises(InputError, match=r"^a.toml, state: .* Did you mean 'states'"):
        load(write("a.toml", "[state.x]", "rate = 1"))
