import shlex

import pytest

import contfish as cf
from contfish.cli import main


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Halibut over ten years: the best policy p1, paths p2 under it, the density p3, and the branch b1."""
    file = tmp_path_factory.mktemp("noise") / "halibut.h5"
    for line in (
        "hjb halibut --set T=10",
        f"simulate --policy '{file}' --paths 200 --seed 3 --against E=104540",
        "density halibut",
        "hjb halibut --vary sigma=0.19:0.21 --tolerance 1e-2",
    ):
        assert main([*shlex.split(line), "-o", str(file)]) == 0
    return file


def test_each_result_is_read_back_as_what_it_is(stored):
    """The values are those of an independent solver, and the paper's closed form."""
    with cf.open(stored) as file:
        policy, ensemble, density, branch = (file[label] for label in ("p1", "p2", "p3", "b1"))
    assert policy.value == pytest.approx(187.39e6, rel=1e-4)
    assert ensemble.difference == pytest.approx(187.39e6 - 171.771e6, abs=4 * ensemble.difference_standard_error)
    assert density.values["E"] == pytest.approx(104540.105)
    assert branch.at(sigma=0.2)[0]["switch"] == pytest.approx(policy.switch, rel=1e-2)


def test_they_are_shown_and_drawn(run, stored, tmp_path):
    shown = run(f"show '{stored}'").out
    assert all(words in shown for words in ("switching stock", "standard error", "survives", "HJB branch"))
    assert [each["kind"] for each in run(f"show '{stored}' --json").document["paths"]] == ["hjb", "ensemble", "density"]
    assert run(f"plot '{stored}' -o all.png").status == 0
    assert (tmp_path / "all.png").stat().st_size > 50_000


def test_the_published_scheme(run):
    found = run("hjb halibut --method crank-nicolson --grid X=0:2*K:75 --grid t=150 --json")
    assert found.document["value"] == pytest.approx(415.706e6, abs=600)
    assert "misses the tolerance" in found.err


def test_the_documents_of_a_simulation_and_a_density(run):
    line = "simulate logistic_noise --time 4 --paths 500 --seed 7 --json"
    assert run(line).document == run(line).document
    assert run(line).document["final"]["x"] == pytest.approx(0.954735, abs=4 * 0.078522 / 500**0.5)
    assert run("density logistic_noise --json").document["values"]["x"] == pytest.approx(0.99375)
    assert run("density logistic_noise --set sigma=2 --json").document["survives"] is False


@pytest.mark.parametrize(
    "line",
    [
        "states logistic_noise",
        "trace logistic_noise --vary r=0.5:1",
        "trace logistic_noise --set sigma=0 --vary sigma=0:1",
        "curve logistic_noise --follow fold --vary r=0.5:1 --vary M=0.5:2",
        "cycles logistic_noise --vary r=0.5:1",
        "path halibut",
    ],
)
def test_the_commands_that_know_no_noise_refuse_it(run, line):
    found = run(line)
    assert found.status == 2
    assert "Use hjb, density or simulate, or set the noise to 0" in found.err


def test_they_take_the_model_once_its_noise_is_0_and_check_prints_it(run):
    assert len(run("states logistic_noise --set sigma=0 --json").document["states"]) == 2
    assert "X*sigma    (the factor of dW in dX" in run("check halibut").out
