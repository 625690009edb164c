"""The three species of Bayón et al. (2019), and the tracking problem of the CRM report.

The reference values were computed apart from contfish, by Radau collocation and by shooting.
"""

import pytest

import contfish as cf

SPECIES = [
    {"r": 0.5, "k": 1000, "p": 0.9, "q": 0.01, "c": 75, "a": 1.1, "initial": 150, "final": 500, "hmax": 25},
    {"r": 0.3, "k": 700, "p": 1.9, "q": 0.02, "c": 85, "a": 1.2, "initial": 250, "final": 500, "hmax": 25},
    {"r": 0.2, "k": 600, "p": 2.8, "q": 0.03, "c": 60, "a": 1.4, "initial": 150, "final": 200, "hmax": 25},
]
INTERACTIONS = [
    (1, 2e-4, {1: 1, 2: 1.1}),
    (1, 3e-5, {1: 1.2, 3: 1}),
    (1, 1e-8, {1: 0.9, 2: 1.1, 3: 1.2}),
    (2, 1e-5, {2: 1, 1: 1}),
    (2, 2e-5, {2: 1, 3: 1.2}),
    (2, 1e-7, {1: 1, 2: 1, 3: 1}),
    (3, 1e-4, {3: 1, 1: 1.1}),
    (3, 1e-4, {3: 1, 2: 1}),
]


def first_costates(path):
    return [path[f"lambda_x{i}"][0] for i in (1, 2, 3)]


@pytest.mark.parametrize("method", [None, "coordinate-descent"])
def test_the_joint_optimum(method):
    path = cf.optimal_path(cf.load("multispecies"), method=method)
    assert path.value == pytest.approx(228.554003, abs=1e-6)
    assert first_costates(path) == pytest.approx([-0.0271315, 0.4457802, 1.6697145], abs=1e-7)
    stops = {"h1": 9.41645, "h2": 9.92052, "h3": 7.89112}
    assert path.switches == {name: [(pytest.approx(t, abs=1e-5), "min")] for name, t in stops.items()}
    assert [path.final[f"x{i}"] for i in (1, 2, 3)] == pytest.approx([500, 500, 200], rel=1e-8)


def test_separate_owners_earn_less():
    path = cf.optimal_path(cf.load("multispecies"), method="nash")
    assert path.value == pytest.approx(211.876840, abs=1e-6)
    assert first_costates(path) == pytest.approx([0.3741219, 0.6551073, 2.0199475], abs=1e-7)
    assert path.switches == {"h3": [(pytest.approx(5.97661, abs=1e-5), "min")]}


@pytest.mark.slow
def test_three_copies_of_the_built_model_earn_three_times_as_much():
    copies = [(i + n, c, {j + n: e for j, e in powers.items()}) for n in (0, 3, 6) for i, c, powers in INTERACTIONS]
    model = cf.multispecies(3 * SPECIES, copies, discount=0.05, horizon=10)
    assert cf.optimal_path(model).value == pytest.approx(3 * 228.554003, abs=3e-6)


@pytest.mark.parametrize(
    ("start", "bounds", "value"),
    [
        (0.25, {}, 0.035727114),
        (0.75, {}, 0.027393781),
        (0.25, {"min": 0, "max": 0.2}, 0.0365916),
        (0.75, {"min": 0, "max": 0.2}, 0.10763889),
    ],
)
def test_tracking_the_stock_of_the_greatest_yield(start, bounds, value):
    path = cf.optimal_path(cf.Model(extends="tracking", controls={"h": bounds}), {"x": start})
    assert path.value == pytest.approx(value, abs=5e-8 if bounds else 5e-10)
