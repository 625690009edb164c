"""Polynomial systems whose bifurcations are known by construction, in random coordinates and units.

    a' = q + w²a − a³/3                         folds at a = ±w
    b' = b(a − a₁) ± bᵏ                         a branch point at a = a₁, transcritical or a pitchfork
    z' = (±(a − a₂) + iω)z + l·z|z|²            a Hopf point at a = a₂, supercritical if l < 0

The branch b = z = 0 has these four events and no other.
"""

import numpy as np
import pytest

import contfish as cf


class Drawn:
    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.w, self.omega = random.uniform(0.2, 1), random.uniform(0.2, 3)
        self.a1, self.a2 = random.uniform(-1.8, 1.8, 2)
        self.bend, self.side, self.lyapunov = random.choice([-1, 1], 3).tolist()
        self.power = int(random.choice([2, 3]))
        mixed, shifted = random.random(2) < 0.5
        rotation = np.linalg.qr(random.standard_normal((4, 4)))[0] if mixed else np.eye(4)
        units = 10 ** random.uniform(-6, 6, 4)
        self.outward, self.inward = units[:, None] * rotation, rotation.T / units
        self.origin = units * random.standard_normal(4) * shifted
        self.unit, self.offset = 10 ** random.uniform(-6, 6), random.choice([0, random.uniform(-9, 9)])
        self.start = random.uniform(-2, 2)

    def parameter(self, a):
        return self.unit * (a**3 / 3 - self.w**2 * a + self.offset)

    def rates(self, a, b, y, z, q):
        growth = self.side * (a - self.a2) + self.lyapunov * (y * y + z * z)
        return [
            q + self.w**2 * a - a**3 / 3,
            b * (a - self.a1) + self.bend * b**self.power,
            growth * y - self.omega * z,
            growth * z + self.omega * y,
        ]

    def residual(self, u, p):
        return self.outward @ self.rates(*self.inward @ (u - self.origin), p / self.unit - self.offset)

    def jacobian(self, u, p):
        """By complex steps, which are exact for polynomials."""
        latent = (self.inward @ (u - self.origin))[:, None] + 1e-30j * np.eye(4)
        return self.outward @ (np.imag(self.rates(*latent, 0.0)) * 1e30) @ self.inward

    def equations(self, jacobian):
        guess = self.origin + self.outward[:, 0] * self.start
        parameters = {"p": self.parameter(self.start)}
        return cf.Equations(self.residual, guess, parameters, self.jacobian if jacobian else None)

    def model(self):
        """The numbers are parameters, so that all draws share their compiled equations."""
        numbers = {"w": self.w, "omega": self.omega, "a1": self.a1, "a2": self.a2, "bend": self.bend, "side": self.side}
        numbers |= {"l": self.lyapunov, "cubic": self.power - 2, "unit": self.unit, "offset": self.offset}
        numbers |= {f"o{i}": value for i, value in enumerate(self.origin)} | {"start": self.start}
        for (i, j), value in np.ndenumerate(self.outward):
            numbers |= {f"out{i}{j}": value, f"in{i}{j}": self.inward[i, j]}
        define = {n: " + ".join(f"in{i}{j} * (u{j} - o{j})" for j in range(4)) for i, n in enumerate("abyz")}
        define |= {
            "growth": "side * (a - a2) + l * (y^2 + z^2)",
            "f0": "p / unit - offset + w^2 * a - a^3 / 3",
            "f1": "b * (a - a1) + bend * (cubic * b^3 + (1 - cubic) * b^2)",
            "f2": "growth * y - omega * z",
            "f3": "growth * z + omega * y",
        }
        states = {
            f"u{i}": {"rate": " + ".join(f"out{i}{j} * f{j}" for j in range(4)), "guess": f"o{i} + out{i}0 * start"}
            for i in range(4)
        }
        parameters = {name: float(value) for name, value in (numbers | {"p": self.parameter(self.start)}).items()}
        return cf.Model(parameters=parameters, define=define, states=states)

    def source(self, form):
        return self.model() if form == "model" else self.equations(form == "jacobian")

    @property
    def ends(self):
        return self.parameter(-2.2), self.parameter(2.2)

    def check(self, branch):
        expected = sorted([(-self.w, "fold"), (self.w, "fold"), (self.a1, "branch"), (self.a2, "hopf")])
        events = sorted(branch.events, key=lambda event: self.latent(event)[0])
        assert branch.ends == ("range", "range")
        assert [event.kind for event in events] == [kind for _, kind in expected]
        assert [e["p"] for e in events] == pytest.approx([self.parameter(a) for a, _ in expected], abs=1e-7 * self.unit)
        (hopf,) = branch.hopf_points
        assert hopf.frequency == pytest.approx(self.omega, rel=1e-6)
        assert hopf.criticality == ("supercritical" if self.lyapunov < 0 else "subcritical")

    def latent(self, point):
        return self.inward @ (point.u - self.origin)


@pytest.mark.parametrize("form", ["jacobian", "differences", "model"])
@pytest.mark.parametrize("seed", range(6))
def test_exactly_the_known_bifurcations_are_found(seed, form):
    drawn = Drawn(seed)
    drawn.check(cf.trace(drawn.source(form), "p", drawn.ends))


@pytest.mark.filterwarnings("ignore:the diagram stopped")
@pytest.mark.parametrize(("seed", "form"), [(6, "jacobian"), (7, "differences"), (8, "model")])
def test_switching_lands_on_the_other_branch(seed, form, monkeypatch):
    monkeypatch.setattr("contfish.api.verbs.steady.branches.states_across", lambda *arguments: ())
    drawn = Drawn(seed)
    _, other = cf.trace(drawn.source(form), "p", drawn.ends, all=True, max_branches=2)
    a, b, y, z = np.transpose([drawn.latent(point) for point in other])
    assert other.ends == ("range", "range")
    assert a - drawn.a1 + drawn.bend * b ** (drawn.power - 1) == pytest.approx(0, abs=1e-6)
    assert np.hypot(y, z) == pytest.approx(0, abs=1e-6)
    assert b.min() < 0 < b.max()
