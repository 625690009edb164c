import numpy as np
import pytest

import contfish as cf


class BrockMirman:
    """next = (x − h)^a and the profit ln h, whose best policy is h = (1 − aβ)x (Brock and Mirman 1972)."""

    a, beta, start = 0.5, 1 / 1.05, 0.8
    share = 1 - a * beta

    def model(self, sigma=0.0, **objective):
        return cf.Model(
            shocks=["eps"],
            parameters={"a": self.a, "rho": 0.05, "sigma": sigma},
            states={"x": {"next": "(x - h)^a * exp(sigma * eps)", "min": 0, "initial": self.start}},
            controls={"h": {"min": 0}},
            objective={"profit": "log(h)", "discount": "rho", **objective},
        )

    def value(self, x=start, own=share, total=share):
        """Of taking the share `own` of the stock, while all together take `total`."""
        ab = self.a * self.beta
        return np.log(x) / (1 - ab) + (np.log(own) + ab * np.log(1 - total) / (1 - ab)) / (1 - self.beta)

    def shares(self, horizon):
        """With a horizon, each period's share is 1 / (1 + aβ + … + (aβ)^(periods left − 1))."""
        return 1 / np.cumsum((self.a * self.beta) ** np.arange(horizon))[::-1]

    def finite_value(self, horizon):
        x, value = self.start, 0.0
        for t, share in enumerate(self.shares(horizon)):
            x, value = ((1 - share) * x) ** self.a, value + self.beta**t * np.log(share * x)
        return value


@pytest.fixture(scope="session")
def growth():
    return BrockMirman()


@pytest.fixture(scope="session")
def reed():
    """The best escapement of the catalogue's model, S = (√(A/(1 + ρ)) − 1)/B, and the value from x = 1."""
    left = np.sqrt(2 / 1.05) - 1
    return left, 1 - left + (2 * left / (1 + left) - left) / 0.05


@pytest.fixture(scope="session")
def lake():
    return cf.Model(
        parameters={"b": 0.52, "rho": 0.06},
        states={"x": {"next": "x + a - b * x + x^2 / (1 + x^2)", "min": 0, "initial": 1}},
        controls={"a": {"min": 0}},
        objective={"profit": "log(a) - x^2", "discount": "rho"},
    )
