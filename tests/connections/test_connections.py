"""Homoclinic and heteroclinic curves, against closed forms, shooting and AUTO-07p."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import contfish as cf
from contfish.api.problems.curves import curve_problem
from contfish.cli import main
from contfish.continuation.parameter import Range

PLANE = {"b1": (-1, 1), "b2": (-1.2, 1)}
HOMOCLINIC = {-0.5: -0.05655517, -1.0: -0.21360220}  # b1 at each b2, by shooting


def plain(parameters, guess=None, **rates):
    states = {name: {"rate": rate} | ({"guess": guess[name]} if guess else {}) for name, rate in rates.items()}
    return cf.Model(parameters=parameters, states=states)


def normal_form(**further):
    return plain({"b1": -0.1, "b2": -0.5}, x="y", y="b1 + b2*x + x^2 - x*y", **further)


def wanted(curve, name, other):
    return {point[name]: point[other] for point in curve.events if point.kind == "at"}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The homoclinic curve from the Bogdanov-Takens point, and its file."""
    file = tmp_path_factory.mktemp("curves") / "normal.h5"
    (folds,) = cf.curve(normal_form(), "fold", PLANE)
    (curve,) = cf.curve(folds, "homoclinic", PLANE, at={"b2": list(HOMOCLINIC)}, file=file)
    return curve, file


@pytest.fixture(scope="module")
def fronts():
    nagumo = plain({"c": 0, "a": 0.25}, u="w", w="-c*w - u*(1 - u)*(u - a)")
    (curve,) = cf.curve(nagumo, "heteroclinic", {"c": (0.1, 1), "a": (-0.2, 0.9)})
    return curve


def test_a_homoclinic_curve_leaves_the_bogdanov_takens_point(stored):
    curve, _ = stored
    assert wanted(curve, "b2", "b1") == pytest.approx(HOMOCLINIC, abs=1e-8)
    assert curve.ends == ("range", "bogdanov-takens")
    assert curve[-1].kind == "bogdanov-takens"
    assert (curve[-1]["b1"], curve[-1]["b2"]) == pytest.approx((0, 0), abs=1e-9)
    assert curve[-2]["b1"] == pytest.approx(-6 / 25 * curve[-2]["b2"] ** 2, rel=1e-3)  # Melnikov's integral
    assert curve["saddle_quantity"] == pytest.approx(-curve["x"], abs=1e-9)  # the trace


def test_a_stored_curve_is_solved_again_and_taken_further(stored):
    curve = cf.open(stored[1])["b1"]
    (point,) = curve.at(b1=HOMOCLINIC[-1.0])
    assert point["b2"] == pytest.approx(-1, abs=1e-7)
    (longer,) = cf.curve(curve, "homoclinic", {**PLANE, "b2": (-1.5, 1)})
    assert (longer[0]["b2"], longer[-1].kind) == (-1.5, "bogdanov-takens")
    (piece,) = cf.curve(point, "homoclinic", {"b2": (-1.1, -0.5), "b1": (-1, 1)})
    assert piece[-1]["b1"] == pytest.approx(HOMOCLINIC[-0.5], abs=1e-8)


@pytest.mark.parametrize("kind", ["homoclinic", "heteroclinic"])
def test_the_jacobian_inverts_the_derivative_of_the_residual(kind, stored, fronts):
    curve = stored[0] if kind == "homoclinic" else fronts
    name, point = curve.varied[0], curve[len(curve) // 2]
    problem, x = curve_problem(curve._record, point.model, name, Range(-1, 1)).restore(point._record)
    u, p = x[:-1], x[-1]
    change = np.random.default_rng(0).normal(size=len(u)) * problem.scales
    slope = (problem.residual(u + 1e-6 * change, p) - problem.residual(u - 1e-6 * change, p)) / 2e-6
    assert problem.jacobian(u, p).solve(slope) == pytest.approx(change, abs=1e-5)


def test_a_homoclinic_curve_that_leaves_the_ranges_at_once_is_not_called_degenerate():
    (folds,) = cf.curve(normal_form(), "fold", PLANE)
    with pytest.raises(cf.ComputationError, match=r"b2 = \S+: the orbit lies beyond the ranges\.$"):
        cf.curve(folds, "homoclinic", {"b1": (-1, 1), "b2": (-1e-12, 1)})


@pytest.mark.slow
def test_a_fast_unstable_mode_keeps_its_sense_in_the_long_elements_of_a_tail():
    """Upwinded elements would damp v, and then no orbit is found."""
    stiff = plain({"c": 0, "a": 0.25}, u="w", w="-c*w - u*(1 - u)*(u - a)", v="300*(v - u)")
    (curve,) = cf.curve(stiff, "heteroclinic", {"c": (0.1, 1), "a": (0.2, 0.3)})
    assert curve["c"] == pytest.approx((1 - 2 * curve["a"]) / np.sqrt(2), abs=1e-8)


@pytest.mark.slow
def test_a_neuron_in_awkward_units_has_the_homoclinic_orbit_of_shooting():
    """Morris and Lecar's model, with V in microvolts, w in units of 1e9, time in seconds and I in units of 1e12."""
    currents = "I - 2*(V + 60) - 8*w*(V + 84) - 2*(1 + tanh((V + 1.2)/18))*(V - 120)"
    gating = "phi*((1 + tanh((V - 12)/17.4))/2 - w)*cosh((V - 12)/34.8)"
    code = compile(f"[({currents})/20, {gating}]", "rates", "eval")

    def rates(t, z, current):
        return eval(code, {"V": z[0], "w": z[1], "I": current, "phi": 0.23, "tanh": np.tanh, "cosh": np.cosh})

    def side(current):
        """Whether the orbit that leaves the saddle fires again, or falls to rest."""
        saddle = fsolve(lambda z: rates(0, z, current), [-22, 0.02], xtol=1e-12)
        V = solve_ivp(rates, (0, 600), np.add(saddle, [1e-4, 0]), "LSODA", args=(current,), rtol=1e-11, atol=1e-13).y[0]
        return V[-1] - saddle[0] + 1

    def scaled(rate):
        return rate.replace("V", "(V/1e3)").replace("w", "(w*1e9)").replace("I", "(I*1e12)")

    model = plain({"I": 2e-11, "phi": 0.23}, V=f"1e6*({scaled(currents)})/20", w=f"1e-6*{scaled(gating)}")
    (curve,) = cf.curve(model, "homoclinic", {"I": (0, 6e-11), "phi": (0.22, 0.23)})
    current = 1e12 * curve.at(phi=0.23)[0]["I"]
    assert side(current - 1e-5) < 0 < side(current + 1e-5)


def test_the_command_line_shows_and_draws_a_stored_curve(stored, tmp_path, capsys):
    start = f"{stored[1]}:{stored[0].events[0].label}"
    varied = ["--vary", "b1=-0.25:-0.2", "--vary", "b2=-2:0"]
    assert main(["curve", start, "--follow", "homoclinic", *varied, "--plot", str(tmp_path / "curve.png")]) == 0
    assert "Homoclinic curve" in capsys.readouterr().out
    assert (tmp_path / "curve.png").stat().st_size > 5000


def test_nagumo_fronts_have_their_exact_speed_and_shape(fronts):
    assert fronts["c"] == pytest.approx((1 - 2 * fronts["a"]) / np.sqrt(2), abs=1e-8)
    front = fronts[len(fronts) // 2]
    assert (front["u"], front["u.end"], front["w.min"]) == pytest.approx((1, 0, -(32**-0.5)), abs=1e-6)
    t, u = front.profiles["t"], front.profiles["u"]
    assert np.abs(u - 1 / (1 + np.exp(t / np.sqrt(2)))).max() < front.error < 1e-5


def test_a_curve_ends_where_its_saddle_ceases_to_be_one(fronts):
    assert fronts.ends == ("range", "saddle")
    assert fronts[-1]["a"] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(("name", "cause"), [("coastal_logistic", "on a domain"), ("clark", "with a linear control")])
def test_models_without_a_smooth_flow_are_refused(name, cause):
    model = cf.load(name)
    with pytest.raises(cf.InputError, match=f"heteroclinic orbits are not supported {cause}"):
        cf.curve(model, "heteroclinic", {"c": (0.1, 1), "p": (1, 2)})


@pytest.mark.slow
def test_cycles_lead_to_the_orbit_of_a_saddle_with_two_directions_each_way():
    model = normal_form(v="2*v + 1e3*y", z="-3*z + 1e-9*v")
    (curve,) = cf.curve(model, "homoclinic", {"b1": (-0.3, 0.1), "b2": (-1, -0.4)})
    assert (curve[0]["b2"], curve[0].unstable) == (-1, 2)
    assert curve[0]["b1"] == pytest.approx(HOMOCLINIC[-1.0], abs=1e-8)


@pytest.mark.slow
def test_the_search_finds_both_of_lorenz_homoclinic_orbits():
    curves = cf.curve(cf.load("lorenz"), "homoclinic", {"rho": (5, 30), "sigma": (9, 11)}, at={"sigma": 10})
    assert [wanted(curve, "sigma", "rho")[10] for curve in curves] == pytest.approx(2 * [13.9265574], abs=5e-8)
    first, second = (curve.events[0] for curve in curves)
    assert (first["x.min"], first["x.max"]) == pytest.approx((-second["x.max"], -second["x.min"]), abs=1e-4)


@pytest.mark.slow
def test_a_skiba_point_of_the_lake_is_born_where_shooting_joins_its_saddles():
    b, rho = 0.55, 0.03

    def rates(t, z, gamma):
        """In the stock and the load."""
        P, k = z
        return [k - b * P + P**2 / (1 + P**2), k * (2 * P / (1 + P**2) ** 2 - b - rho + 2 * gamma * P * k)]

    def load_halfway(gamma, bracket, leaves, way):
        def steady(P):
            return np.array([P, b * P - P**2 / (1 + P**2)])

        rest = steady(brentq(lambda P: rates(0, steady(P), gamma)[1], *bracket))
        moved = np.array([rates(0, rest + 1e-20j * e, gamma) for e in np.eye(2)]).imag.T * 1e20
        values, vectors = np.linalg.eig(moved)
        vector = vectors[:, values.argmax() if leaves else values.argmin()]

        def halfway(t, z, gamma):
            return z[0] - 0.9

        halfway.terminal = True
        start, span = rest + 1e-7 * way * vector / vector[0], (0, 500 if leaves else -500)
        return solve_ivp(rates, span, start, "DOP853", events=halfway, args=(gamma,), rtol=1e-11, atol=1e-13).y[1, -1]

    exact = brentq(lambda g: load_halfway(g, (0.2, 0.45), True, 1) - load_halfway(g, (1.3, 3), False, -1), 0.35, 0.45)
    (curve,) = cf.curve(cf.load("shallow_lake", b=b), "heteroclinic", {"gamma": (0.3, 0.5), "b": (0.5, b)})
    assert (curve[-1]["b"], curve[-1].defect) == (b, 0)
    assert curve[-1]["gamma"] == pytest.approx(exact, rel=1e-8)


@pytest.mark.slow
def test_cycles_that_end_on_two_saddles_are_no_homoclinic_orbit():
    allee = plain({"m": 0.62, "l": 0.2}, {"x": 0.62, "y": 0.16}, x="x*(x - l)*(1 - x) - x*y", y="y*(x - m)")
    ranges = {"m": (0.4, 0.7), "l": (0.15, 0.25)}
    (cycles,) = cf.cycles(allee, "m", ranges["m"])
    with pytest.warns(cf.ResultWarning) as caught:
        assert not cf.curve(cycles, "homoclinic", ranges)
    assert "end on a heteroclinic orbit" in str(caught[0].message)
    (curve,) = cf.curve(cycles, "heteroclinic", ranges)
    assert curve.at(l=0.2)[0]["m"] == pytest.approx(cycles[-1]["m"], abs=1e-6)
    assert (curve["x"], curve["x.end"]) == (pytest.approx(1), pytest.approx(curve["l"]))


@pytest.mark.slow
class TestAgainstAuto:
    """The six digits that HomCont of AUTO-07p 0.9.2 prints for its demos of these models."""

    def test_the_circuit_of_freire_and_others(self):
        """The demo cir."""
        circuit = plain(
            {"nu": -0.9, "beta": 0.6},
            x="(beta*y - (beta + nu)*x - 0.328578*x^3 + 0.933578*(y - x)^3) / 0.6",
            y="beta*(x - y) - z - 0.933578*(y - x)^3",
            z="y",
        )
        found = {0.4: -0.737717, 0.45: -0.726317, 0.5: -0.719817, 0.6: -0.721309}
        curves = cf.curve(circuit, "homoclinic", {"nu": (-0.9, -0.6), "beta": (0.39, 0.75)}, at={"beta": list(found)})
        assert len(curves) == 2  # mirror images
        assert wanted(curves[0], "beta", "nu") == pytest.approx(found, abs=6e-7)
        special = {point.kind: point for point in curves[0].events}
        assert special["neutral-saddle"]["saddle_quantity"] == pytest.approx(0, abs=1e-8)
        assert np.diff(np.sort(special["belyakov"].eigenvalues.real)).min() < 1e-3

    def test_kopers_oscillator(self):
        """The demo kpr. Its orbit lies within a thousandth of the range from a fold."""
        koper = plain({"lam": -1.85, "k": -0.15}, x="10*(k*y - x^3 + 3*x - lam)", y="x - 2*y + z", z="y - z")
        (curve,) = cf.curve(koper, "homoclinic", {"lam": (-2.5, -1), "k": (-0.6, 1)}, at={"k": [-0.15, -0.5]})
        assert wanted(curve, "k", "lam") == pytest.approx({-0.15: -1.85119, -0.5: -1.51060}, abs=6e-6)
        assert (curve[0].kind, curve[0]["k"]) == ("bogdanov-takens", pytest.approx(-0.05))

    def test_scheffers_plankton(self):
        """The demo mtn: the curve ends in a non-central saddle-node homoclinic orbit."""
        plankton = plain(
            {"K": 8, "Z": 0.0673},
            A="0.5*A*(1 - A/K) - 0.4*A*B/(0.6 + A) + 0.01*K",
            B="0.24*A*B/(0.6 + A) - 0.15*B - Z*B^2/(B^2 + 0.25)",
        )
        (curve,) = cf.curve(plankton, "homoclinic", {"Z": (0.06, 0.08), "K": (5, 8.5)})
        assert curve.ends[0] == "saddle"
        assert (curve[0]["K"], curve[0]["Z"]) == pytest.approx((6.61046, 0.0693248), rel=1e-6)
