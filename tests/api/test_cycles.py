"""Cycles, against closed forms, AUTO-07p's published values and SciPy's integrators."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import contfish as cf

RADIUS = "(x^2 + y^2)"


def system(parameters, period=None, **rates):
    states = {name: {"rate": rate, "guess": 0} for name, rate in rates.items()}
    return cf.Model(parameters=parameters, states=states, period=period)


def circles(growth, parameters=None, **others):
    """z' = (growth + i) z, with z = x + iy."""
    return system({"p": -0.1, **(parameters or {})}, x=f"({growth}) * x - y", y=f"({growth}) * y + x", **others)


def integrated(rates, start, duration, **options):
    return solve_ivp(rates, (0, duration), start, method="DOP853", rtol=1e-12, atol=1e-14, **options)


def kinds(branch):
    return [point.kind for point in branch.events]


@pytest.fixture(scope="module")
def arch():
    """Circles of radius² p(1 − p), from one Hopf point to another."""
    model = circles(f"p * (1 - p) - {RADIUS}")
    return model, cf.cycles(model, "p", (-0.5, 1.5), at=[1e-7, 1 - 1e-7])


@pytest.fixture(scope="module")
def pollution():
    return cf.cycles(cf.load("pollution"), "rho", (0.5, 0.6), at=0.57)[0]


class TestFromHopfPoints:
    @pytest.mark.parametrize("sign", [1, -1])
    def test_cycles_lie_on_the_right_side_of_the_hopf_point(self, sign):
        """z' = (p + i)z ± z|z|² has circles of radius² ∓p, with the multiplier exp(−4πp)."""

        def rates(u, p):
            return np.array([p * u[0] - u[1], u[0] + p * u[1]]) + sign * u * (u @ u)

        (branch,) = cf.cycles(cf.Equations(rates, [0, 0], {"p": -0.01}), "p", (-0.04, 0.04))
        assert branch.ends == ("hopf", "range")
        assert branch[0].criticality == ("subcritical" if sign > 0 else "supercritical")
        assert branch["u1.max"] ** 2 == pytest.approx(-sign * branch["p"], abs=1e-9)
        assert branch["period"] == pytest.approx(2 * np.pi, rel=1e-10)
        assert set(branch["unstable"][1:]) == {sign > 0}
        assert branch[-1].multipliers.prod() == pytest.approx(np.exp(0.16 * np.pi * sign), rel=1e-9)

    def test_units_do_not_matter(self):
        growth = "(1e6 * p - x^2 / 1e12 - 1e6 * y^2)"
        model = system({"p": -1e-7}, x=f"1e4 * ({growth} * x - 1e9 * y)", y=f"1e4 * ({growth} * y + x / 1e9)")
        (branch,) = cf.cycles(model, "p", (-1e-6, 1e-6))
        last = branch[-1]
        assert (last["x.max"], last["y.min"], last.period) == pytest.approx((1e6, -1e-3, 2e-4 * np.pi), rel=1e-8)

    def test_a_family_between_two_hopf_points_is_traced_once(self, arch):
        (branch,) = arch[1]
        assert branch.ends == ("hopf", "hopf")
        assert kinds(branch) == ["hopf", "at", "at", "hopf"]
        assert [point["p"] for point in branch.events] == pytest.approx([0, 1e-7, 1 - 1e-7, 1], abs=1e-11)
        assert branch["x.max"] ** 2 == pytest.approx(branch["p"] * (1 - branch["p"]), abs=1e-8)

    def test_the_reactor_has_the_period_that_auto_gives(self):
        (branch,) = cf.cycles(cf.load("reactor", p2=14), "p1", (0.25, 0.5))
        assert branch[-1]["p1"] == 0.25
        assert branch[-1].period == pytest.approx(2.22034, abs=1e-5)

    def test_harvested_prey_stops_cleanly_near_its_homoclinic_orbit(self):
        """AUTO-07p has the Hopf point at 0.671594, and the period 36 at 0.707941."""
        model = cf.Model(extends="harvested_prey", states={"u1": {"guess": 0.33}, "u2": {"guess": 2}})
        (branch,) = cf.cycles(model, "p", (0, 1))
        assert branch.ends == ("hopf", "homoclinic")
        assert kinds(branch) == ["hopf"]
        assert branch[0]["p"] == pytest.approx(0.671594, abs=1e-6)
        assert branch[-1].period > 36
        before, after = (branch.at(p=0.707941 + shift)[0].period for shift in (-1e-6, 1e-6))
        assert before < 36 < after

    def test_a_cycle_that_ends_in_a_saddle_node_stops_too(self):
        """On the circle of radius √p, θ' = 1 − √p sin θ, so the period is 2π/√(1 − p)."""
        growth = f"(p - {RADIUS})"
        model = system({"p": -0.1}, x=f"{growth} * x - y * (1 - y)", y=f"{growth} * y + x * (1 - y)")
        (branch,) = cf.cycles(model, "p", (-0.5, 2), tolerance=1e-4)
        assert (branch.ends[1], kinds(branch)) == ("homoclinic", ["hopf"])
        assert 1 - (2 * np.pi / branch["period"]) ** 2 == pytest.approx(branch["p"], abs=1e-8)

    def test_a_stock_keeps_its_relative_accuracy_when_it_all_but_vanishes(self):
        states = {"x": "x * (1 - x / K) - x * y / (1 + x)", "y": "x * y / (1 + x) - y / 2"}
        model = cf.Model(parameters={"K": 2}, states={n: {"rate": r, "guess": 1, "min": 0} for n, r in states.items()})
        cycle = cf.cycles(model, "K", (2, 20))[0][-1]

        def logarithmic(t, logs):
            x, y = np.exp(logs)
            return 1 - x / 20 - y / (1 + x), x / (1 + x) - 0.5

        path = integrated(logarithmic, np.log(cycle.u), cycle.period, events=lambda t, logs: logarithmic(t, logs)[0])
        assert path.y[:, -1] == pytest.approx(np.log(cycle.u), abs=1e-6)
        assert np.log(cycle["x.min"]) == pytest.approx(path.y_events[0][:, 0].min(), abs=1e-5)
        assert cycle["x.min"] < 1e-10

    def test_a_branch_ends_where_its_cycle_touches_a_bound(self):
        model = cf.Model(extends=circles(f"p - {RADIUS}"), states={"y": {"min": -0.3}})
        (branch,) = cf.cycles(model, "p", (-1, 1))
        assert (branch.ends[1], branch[-1]["p"]) == ("state-bound", pytest.approx(0.09, rel=1e-7))

    def test_no_hopf_point_is_a_result(self):
        with pytest.warns(cf.ResultWarning, match="no Hopf point"):
            diagram = cf.cycles(cf.load("logistic_quota"), "u", (0, 0.1))
        assert not diagram
        assert diagram.warnings


class TestBifurcations:
    def test_a_fold_of_cycles(self):
        """p = r⁴ − 2r² turns at r = 1."""
        (branch,) = cf.cycles(circles(f"p + 2 * {RADIUS} - {RADIUS}^2"), "p", (-2, 0.5))
        assert kinds(branch) == ["hopf", "fold"]
        assert (branch.folds[0]["p"], branch.folds[0]["x.max"]) == pytest.approx((-1, 1), abs=1e-7)
        assert [point.unstable for point in branch.at(p=-0.5)] == [1, 0]

    def test_a_torus_point_a_branch_point_and_a_neutral_saddle(self):
        """Across the circle of radius² p the exponents are p − 0.3 ± 0.2i, 2p − 1 and −2p.

        The exponents 2p − 1 and −0.4 are a neutral saddle at p = 0.7.
        """
        spiral = f"({RADIUS} - 0.3)"
        others = {"a": f"{spiral} * a - 0.2 * b", "b": f"{spiral} * b + 0.2 * a", "c": f"(2 * {RADIUS} - 1) * c"}
        (branch,) = cf.cycles(circles(f"p - {RADIUS}", **others, d="-0.4 * d"), "p", (-0.2, 1))
        assert kinds(branch) == ["hopf", "torus", "branch"]
        assert [point["p"] for point in branch.events] == pytest.approx([0, 0.3, 0.5], abs=1e-8)
        assert branch.events[1]["angle"] == pytest.approx(0.4 * np.pi)
        assert branch[-1].unstable == 3

    def test_a_period_doubling(self):
        """In a frame that turns half as fast as the circle of radius √p, a and b have the exponents −0.5 ± √p."""
        twisted = {"a": "(x - 0.5) * a + (y - 0.5) * b", "b": "(y + 0.5) * a - (x + 0.5) * b"}
        (branch,) = cf.cycles(circles(f"p - {RADIUS}", **twisted), "p", (-0.2, 0.5))
        assert kinds(branch) == ["hopf", "period-doubling"]
        assert branch.events[1]["p"] == pytest.approx(0.25, abs=1e-8)

    def test_a_doubled_family_runs_from_one_period_doubling_to_the_next(self):
        """In a frame that turns half as fast, a and b rest at the radius² √p − p − 0.24, from p = 0.16 to 0.36."""
        loss = "(p + 0.24 + a^2 + b^2)"
        twisted = {"a": f"(x - {loss}) * a + (y - 0.5) * b", "b": f"(y + 0.5) * a - (x + {loss}) * b"}
        (branch,) = cf.cycles(circles(f"p - {RADIUS}", **twisted), "p", (-0.2, 0.5))
        (doubled,) = cf.cycles(branch.events[1], "p", (-0.2, 0.5))
        assert kinds(doubled) == ["period-doubling"] * 2
        assert doubled.ends == ("branch-point", "branch-point")
        assert doubled["p"][[0, -1]] == pytest.approx([0.16, 0.36], abs=1e-8)
        (middle,) = doubled.at(p=0.25)
        assert (middle.period, middle.unstable) == (pytest.approx(4 * np.pi), 0)
        assert np.hypot(middle.profiles["a"], middle.profiles["b"]) == pytest.approx(0.1, rel=1e-6)
        assert len(cf.cycles(doubled, "p", (-0.2, 0.5))[0]) == len(doubled)

    def test_a_forcing_drives_cycles_of_twice_its_period(self, tmp_path):
        """The same rotating frame, in which the radius² is p − 0.5."""
        loss = "(0.5 + a^2 + b^2)"
        rates = {
            "a": f"(p * cos(t) - {loss}) * a + (p * sin(t) - 0.5) * b",
            "b": f"(p * sin(t) + 0.5) * a - (p * cos(t) + {loss}) * b",
        }
        (doubling,) = cf.cycles(system({"p": 0.3}, period="2 * pi", **rates), "p", (0.2, 0.7)).events
        cf.cycles(doubling, "p", (0.2, 0.7), file=tmp_path / "doubled.h5")
        (cycle,) = cf.open(tmp_path / "doubled.h5")["b1"].at(p=0.66)
        assert (cycle.period, cycle["a.max"]) == pytest.approx((4 * np.pi, 0.4))

    def test_a_family_that_crosses_is_traced_both_ways(self):
        (branch,) = cf.cycles(circles(f"p - {RADIUS}", c=f"(2 * {RADIUS} - 1 - c) * c"), "p", (-0.2, 0.7))
        (other,) = cf.cycles(branch.events[1], "p", (0.3, 0.7))
        assert sorted(other["p"][[0, -1]]) == [0.3, 0.7]
        assert other["c"] == pytest.approx(2 * other["p"] - 1, abs=1e-8)

    def test_multipliers_of_very_different_sizes_are_each_accurate(self):
        model = circles(f"p - {RADIUS}", a="30 * a + x + b * y", b="-40 * b + x^2")
        cycle = cf.cycles(model, "p", (-0.2, 0.1))[0][-1]
        assert np.log(cycle.multipliers) == pytest.approx(2 * np.pi * np.array([30, 0, -0.2, -40]), abs=1e-6)


@pytest.mark.slow
class TestCanonical:
    def test_the_pollution_cycle_has_a_defect_until_its_fold(self, pollution):
        assert (pollution[0]["rho"], pollution[0].frequency) == pytest.approx((0.58120515, 0.16958116), abs=1e-8)
        assert kinds(pollution) == ["hopf", "at", "fold", "at"]
        assert [cycle.defect for cycle in pollution.at(rho=0.57)] == [1, 0]

    def test_multipliers_pair_as_m_and_the_growth_over_m(self, pollution):
        for cycle in pollution[1:]:
            logs = np.log(np.abs(cycle.multipliers))
            assert logs + logs[::-1] == pytest.approx(cycle["rho"] * cycle.period, abs=1e-6)

    def test_the_value_is_that_of_an_integration_of_the_canonical_system(self, pollution):
        """The system is integrated from each sample to the next, since errors grow by e²² over the period."""
        cycle, rho = pollution.at(rho=0.57)[1], 0.57

        def rates(t, state):
            y, z, lambda_y, lambda_z, _ = state
            k = -(1 + lambda_y) / 300
            costates = rho * lambda_y - 1 - lambda_z, rho * lambda_z + 0.2 + lambda_z * (1 - 2 * z)
            return -k, y - z * (1 - z), *costates, np.exp(-rho * t) * (y - 0.2 * z - k - 150 * k**2)

        t, value = cycle.profiles["t"], 0.0
        samples = np.column_stack([cycle.profiles[name] for name in ("y", "z", "lambda_y", "lambda_z")])
        for i in range(len(t) - 1):
            *end, earned = integrated(rates, [*samples[i], 0], t[i + 1] - t[i]).y[:, -1]
            assert end == pytest.approx(samples[i + 1], abs=1e-7)
            value += np.exp(-rho * t[i]) * earned
        assert cycle.value == pytest.approx(value / (1 - np.exp(-rho * cycle.period)), rel=1e-7)
        assert cycle.u[0] == pytest.approx(samples[0, 0]) == pytest.approx(cycle["y.max"])

    def test_a_control_that_rests_on_its_bound_makes_no_false_events(self):
        model = cf.Model(extends="pollution", controls={"k": {"min": -0.004}})
        (branch,) = cf.cycles(model, "rho", (0.5, 0.6), stop="period > 43")
        assert kinds(branch) == ["hopf", "fold"]
        assert (branch[-1]["k.min"], branch[-1].defect) == (-0.004, 0)

    def test_a_forced_tracking_problem_has_its_closed_form(self):
        """x' = k, with the cost (x − a cos t)² + k², gives x'' − ρx' − x = −a cos t."""
        model = cf.Model(
            period="2 * pi",
            parameters={"a": 1},
            states={"x": {"rate": "k"}},
            controls={"k": {}},
            objective={"discount": 0.5, "cost": "(x - a * cos(t))^2 + k^2"},
        )
        cycle = cf.cycles(model, "a", (0.5, 1))[0][-1]
        c = 1 / (2 + 0.5j)
        mean, swing = (abs(c - 1) ** 2 + abs(c) ** 2) / 2, ((c - 1) ** 2 - c**2) / 2
        assert cycle.value == pytest.approx(mean / 0.5 + (swing / (0.5 - 2j)).real, rel=1e-8)
        assert (cycle["x.max"], cycle.defect) == (pytest.approx(abs(c), rel=1e-8), 0)


class TestForcing:
    @pytest.mark.parametrize(
        ("name", "parameters", "critical"),
        [
            ("logistic_seasonal", {"a": 1, "P": 1}, 0.1995963524),
            ("logistic_seasonal", {"a": 0.5}, 0.1875618064),
            ("logistic_seasonal", {}, 0.1640219947),
            ("logistic_closed_season", {}, 0.1514154263),
        ],
    )
    @pytest.mark.slow
    def test_seasonal_quotas_fold_where_hills_equation_has_the_trace_2(self, name, parameters, critical):
        (branch,) = cf.cycles(cf.load(name, **parameters), "u0", (0.1, 0.3))
        assert [fold["u0"] for fold in branch.events] == pytest.approx([critical], abs=1e-9)
        assert branch["h"] == pytest.approx(branch["u0"], rel=1e-9)

    @staticmethod
    def excess_trace(share, period, quota):
        """That of w'' = (r²/4 − r·catch) w over the open and the closed season, less 2."""
        seasons = ((quota / share, share), (0, 1 - share))
        opened, closed = (expm(np.array([[0, 1], [0.16 - 0.8 * h, 0]]) * part * period) for h, part in seasons)
        return np.trace(closed @ opened) - 2

    @pytest.mark.slow
    def test_the_mesh_follows_the_end_of_the_season_until_it_fills_the_year(self):
        (branch,) = cf.cycles(cf.load("logistic_closed_season"), "share", (0.01, 1))
        critical = brentq(lambda share: self.excess_trace(share, 12, 0.1), 0.1, 0.5)
        assert [fold["share"] for fold in branch.events] == pytest.approx([critical], abs=1e-9)
        assert sorted(branch["x"][[0, -1]]) == pytest.approx(0.5 + np.sqrt(0.125) * np.array([-1, 1]), rel=1e-9)

    @pytest.mark.slow
    def test_the_period_may_vary(self):
        (branch,) = cf.cycles(cf.load("logistic_closed_season", u0=0.17, P=2), "P", (1, 20))
        critical = brentq(lambda period: self.excess_trace(0.5, period, 0.17), 2, 12)
        assert [fold.period for fold in branch.events] == pytest.approx([critical], rel=1e-8)

    def test_a_season_may_move_through_the_new_year(self):
        model = system({"s": 0.1}, 1, x="where(mod(t - s, 1) < 0.25, 1, 0) - x")
        (branch,) = cf.cycles(model, "s", (0, 1))
        assert branch["x.max"] == pytest.approx(np.expm1(-0.25) / np.expm1(-1), rel=1e-8)

    def test_a_narrow_pulse_is_not_missed(self):
        model = system({"a": 1}, 1, x="a * exp(-(sin(pi * (t - 0.3)) / 0.003)^2) - x")
        assert cf.cycles(model, "a", (0.9, 1))[0][-1]["x"] == pytest.approx(0.003 / np.pi**0.5, rel=1e-5)

    def test_each_distinct_branch_is_traced(self):
        diagram = cf.cycles(system({"a": 0.1}, "2 * pi", x="x - x^3 + a * cos(t)"), "a", (0, 0.2))
        found = sorted((round(branch[0]["x"], 8), branch[0].unstable) for branch in diagram)
        assert found == [(-1, 0), (0, 1), (1, 0)]


@pytest.mark.slow
class TestOnADomain:
    def test_the_brusselator_returns_to_its_start_when_it_is_integrated(self):
        """The check is by Chebyshev collocation and a stiff integrator. The Hopf point is exact."""
        (branch,) = cf.cycles(cf.load("brusselator"), "L", (0.5, 0.53))
        assert branch[0]["L"] == pytest.approx(np.pi * np.sqrt(0.012 / 0.45), rel=1e-7)
        cycle = branch[-1]
        x = (1 - np.cos(np.linspace(0, np.pi, 21))) / 2
        basis = [np.polynomial.Chebyshev.basis(k, (0, 1)) for k in range(21)]
        second = np.linalg.solve([f(x) for f in basis], [f.deriv(2)(x) for f in basis]).T[1:-1] / 0.53**2

        def rates(t, state):
            X, Y = state.reshape(2, -1)
            spread_x, spread_y = second @ [2, *X, 2], second @ [2.725, *Y, 2.725]
            return np.append(0.008 * spread_x + X * X * Y - 6.45 * X + 2, 0.004 * spread_y - X * X * Y + 5.45 * X)

        fits = (np.polynomial.Chebyshev.fit(cycle.profiles["x"], cycle.profiles[name][0], 18) for name in "XY")
        start = np.concatenate([fit(x[1:-1]) for fit in fits])
        path = solve_ivp(rates, (0, cycle.period), start, "LSODA", dense_output=True, rtol=1e-10, atol=1e-12)
        assert path.y[:, -1] == pytest.approx(start, rel=1e-5)
        assert path.sol(np.linspace(0, cycle.period, 4000))[9].max() == pytest.approx(cycle["X.max"], rel=1e-5)
        assert (cycle.unstable, (np.abs(cycle.multipliers) > 0.99).sum()) == (0, 1)

    def test_the_mesh_in_space_is_refined_until_it_meets_the_tolerance(self):
        """u_t = D u_xx with u_x = 0 at 0 and an inflow cos t at 1 has the amplitude |coth k / Dk| there."""
        state = {"rate": "-u", "diffusion": "D", "flux": {"right": "cos(t)"}}
        model = cf.Model(period="2 * pi", parameters={"D": 1e-3}, domain={"x": [0, 1]}, states={"u": state})
        cycle = cf.cycles(model, "D", (9e-4, 1e-3))[0][-1]
        k = np.sqrt((1 + 1j) / 1e-3)
        exact = np.cosh(k * cycle.profiles["x"]) / (1e-3 * k * np.sinh(k)) * np.exp(1j * cycle.profiles["t"][:, None])
        error = np.abs(cycle.profiles["u"] - exact.real).max() / np.abs(exact).max()
        assert error < 2 * cycle.error < 2e-5

    def test_a_flat_cycle_of_pollution_1d_is_that_of_the_ode(self):
        model = cf.Model(extends="pollution_1d", parameters={"rho": 0.58}, domain={"elements": 1, "degree": 4})
        (flat,) = cf.cycles(model, "rho", (0.578, 0.59))
        (ode,) = cf.cycles(cf.load("pollution", rho=0.58), "rho", (0.578, 0.59))
        assert (flat[-1].period, flat[-1].value) == pytest.approx((ode[-1].period, np.pi * ode[-1].value), rel=1e-5)
        assert flat[-1].defect == 3  # the ODE's one, and the pair of the patterned mode

    def test_the_patterned_cycle_of_pollution_1d(self):
        model = cf.Model(extends="pollution_1d", domain={"elements": 1, "degree": 8})
        (branch,) = cf.cycles(model, "rho", (0.5, 0.53))
        assert branch[0]["rho"] == pytest.approx(0.52901894, abs=1e-7)
        cycle = branch[-1]
        assert (cycle["rho"], cycle.defect) == (0.53, 0)
        logs = np.log(np.abs(cycle.multipliers))
        assert logs + logs[::-1] == pytest.approx(0.53 * cycle.period, abs=1e-3)

    def test_the_coastal_cycles_are_born_with_a_defect(self):
        (branch,) = cf.cycles(cf.load("coastal_bistable", rho=0.077), "rho", (0.076, 0.078), max_points=4)
        assert branch[0]["rho"] == pytest.approx(0.077254, abs=1e-6)
        assert (branch[-1]["rho"] < branch[0]["rho"], branch[-1].defect) == (True, 1)
        assert branch[-1].profiles["k"].shape == branch[-1].profiles["t"].shape


@pytest.mark.slow
class TestStarts:
    def test_a_hopf_point_or_a_steady_branch_gives_its_families(self, arch):
        steady = cf.trace(arch[0], "p", (-0.5, 1.5))
        (alone,) = cf.cycles(steady.hopf_points[1], "p", (0.99, 1.5))
        assert (alone[0]["p"], alone[-1]["p"]) == pytest.approx((1, 0.99))
        assert len(cf.cycles(steady, "p", (-0.5, 1.5), stop="x.max > 0.02")) == 2

    def test_a_cycle_is_continued_both_ways_in_another_parameter(self):
        model = circles(f"p - b^2 - {RADIUS}", {"b": 0.0})
        cycle = cf.cycles(model, "p", (-0.1, 0.04))[0][-1]
        (branch,) = cf.cycles(cycle, "b", (-1, 1), parameters={"p": 0.0625})
        assert branch.ends == ("hopf", "hopf")
        assert branch["b"][[0, -1]] == pytest.approx([-0.25, 0.25])

    def test_a_closed_branch_of_cycles_is_traced_for_one_lap(self):
        model = circles(f"q - p^2 - ({RADIUS} - 1)^2", {"q": 1.1, "p": 0.0})
        cycle = cf.cycles(model, "q", (0.25, 1.1), max_points=200)[0][-1]
        (branch,) = cf.cycles(cycle, "p", (-1, 1))
        assert branch.ends == ("closed", "closed")
        assert sorted(fold["p"] for fold in branch.events) == pytest.approx([-0.5, 0.5], abs=1e-8)

    def test_a_stored_branch_is_solved_again_and_resumed(self, arch, tmp_path):
        cf.cycles(arch[0], "p", (-0.5, 0.9), stop="p > 0.3", file=tmp_path / "cycles.h5")
        with cf.open(tmp_path / "cycles.h5") as stored:
            (piece,) = stored.branches
        assert piece.at(p=0.1)[0]["x.max"] == pytest.approx(0.3, rel=1e-8)
        (whole,) = cf.cycles(piece, "p", (-0.5, 1.5), file=tmp_path / "cycles.h5")
        assert (whole.label, whole.ends) == ("b2", ("hopf", "hopf"))
        assert (np.diff(whole["p"]) > 0).all()

    def test_a_forced_branch_is_resumed_at_both_ends(self):
        (piece,) = cf.cycles(system({"a": 1}, 1, x="a * sin(2 * pi * t) + 1 - x"), "a", (0.5, 2), max_points=6)
        assert 0.5 < piece["a"].min() < piece["a"].max() < 2
        (longer,) = cf.cycles(piece, "a", (0.5, 2))
        assert longer["a"][[0, -1]].tolist() == [0.5, 2]

    @pytest.mark.parametrize(
        ("period", "message"), [(None, "depends on t but has no period"), (5, "do not repeat after t = 5")]
    )
    def test_a_forcing_needs_its_true_period(self, period, message):
        with pytest.raises(cf.InputError, match=message):
            cf.cycles(system({"a": 1}, period, x="a * sin(t) - x"), "a", (0, 1))

    def test_no_cycle_under_forcing_is_a_failure(self):
        with pytest.raises(cf.ComputationError, match="no cycle was found"):
            cf.cycles(cf.load("logistic_seasonal", u0=0.3), "u0", (0.25, 0.3))

    def test_a_free_cycle_cannot_start_a_forced_model(self, arch):
        with pytest.raises(cf.InputError, match="only one has a forcing"):
            cf.cycles(cf.Model(extends=arch[0], period=1), "p", (0, 1), start=arch[1][0][5])
