import numpy as np
import pytest
from matplotlib import pyplot

import contfish as cf

QUOTA = cf.load("logistic_quota", r=1, u=0.1)
RULED = cf.Model(
    parameters={"r": 1, "rho": 0.1},
    states={"B": {"rate": "r * B * (1 - B) - h", "min": 0, "initial": 0.5}},
    controls={"h": {"min": 0}},
    objective={"discount": "rho", "profit": "h"},
)
SIZES = np.random.default_rng(0).uniform(0.8, 1.6, 60)


def upper(size, quota=0.1):
    return size / 2 * (1 + np.sqrt(1 - 4 * quota / size))


@pytest.fixture(scope="module")
def posterior(tmp_path_factory):
    table = tmp_path_factory.mktemp("draws") / "draws.csv"
    rows = (f"{i % 2};{-i},5;{str(size).replace('.', ',')};2024-01-02;0,3" for i, size in enumerate(SIZES.tolist()))
    table.write_text("\n".join(["chain;lp__;M;fitted on;P[1]", *rows]))
    with pytest.warns(cf.ResultWarning, match=r"only carried along: 'chain', 'lp__', 'fitted on', 'P\[1\]'"):
        return cf.sweep(cf.steady_states, QUOTA, cases=table, workers=0, file=table.with_suffix(".h5"))


def test_columns_that_are_not_needed_are_carried_along(posterior):
    assert posterior["lp__"][:2].tolist() == [0.5, -1.5]
    assert posterior["fitted on"][0] == "2024-01-02"
    assert posterior["x"] == pytest.approx(upper(SIZES), rel=1e-9)


def test_the_summary_has_the_moments_and_the_quantiles_of_each_column(posterior):
    found, exact = posterior.summary()["x"], upper(SIZES)
    wanted = [exact.mean(), exact.std(ddof=1), *np.percentile(exact, [5, 25, 50, 75, 95]), 60]
    assert list(found) == ["mean", "sd", "q05", "q25", "q50", "q75", "q95", "count"]
    assert list(found.values()) == pytest.approx(wanted, rel=1e-9)


def test_draws_are_drawn_as_a_histogram_or_as_a_cloud(posterior):
    assert sum(bar.get_height() for bar in posterior.plot("x").axes[0].patches) == 60
    assert posterior.plot("x", "M").axes[0].lines[0].get_xydata() == pytest.approx(np.c_[SIZES, upper(SIZES)])
    pyplot.close("all")


@pytest.mark.parametrize("heading", ["roh", "Rho", "rho_", "rho (%)", "rh0", "rr"])
def test_a_near_miss_of_a_parameter_is_refused(heading):
    with pytest.raises(cf.InputError, match="Did you mean 'r"):
        cf.sweep(cf.simulate, RULED, control={"h": 0}, cases=[{"B": 1, heading: 0.1}], workers=0)


def test_each_case_has_all_of_its_own_states():
    """The cubic has three roots only for |p| < 2/√27, so the outer cases show none of them."""
    model, values = cf.Model(parameters={"p": 0}, states={"x": {"rate": "p + x - x^3"}}), np.linspace(-2, 2, 61)
    found = cf.sweep(cf.steady_states, model, over={"p": values}, workers=0)
    assert found["states"].tolist() == np.where(np.abs(values) < 2 / 27**0.5, 3, 1).tolist()


def test_a_new_name_in_a_rule_is_swept():
    catches = cf.sweep(cf.steady_states, RULED, control={"h": "F * B"}, over={"F": [0.2, 0.5]}, workers=0)["h"]
    assert catches == pytest.approx([0.16, 0.25])
    runs = cf.sweep(cf.simulate, RULED, control={"h": "F * B"}, over={"F": [0.5]}, workers=0)
    assert runs["value"] == pytest.approx([2.5], rel=1e-5)


def test_the_band_of_paths_has_their_quantiles_in_time():
    rates = np.linspace(0.5, 1.5, 21)
    model = cf.Model(parameters={"k": 1}, states={"x": {"rate": "-k * x", "initial": 1}})
    found = cf.sweep(cf.simulate, model, time=2, cases=[{"k": k} for k in rates], workers=0)
    band = found.band("x", at=[0, 1, 2, 3])
    assert band["q95"][:3] == pytest.approx(np.exp(-0.55 * band["t"][:3]), rel=1e-5)
    assert band["count"].tolist() == [21, 21, 21, 0]
    assert len(found.plot("x").axes[0].collections) == 2
    pyplot.close("all")


@pytest.mark.slow
def test_the_band_of_branches_is_that_of_their_stable_states_up_to_each_fold():
    found = cf.sweep(cf.trace, QUOTA, "u", (0.01, 0.5), over={"M": [0.8, 1.2, 1.6]}, workers=0)
    band = found.band(at=[0.1, 0.35])
    assert band["count"].tolist() == [3, 1]
    assert band["q50"] == pytest.approx([upper(1.2), upper(1.6, 0.35)], rel=2e-3)
