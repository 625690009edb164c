import numpy as np
import pytest

import contfish as cf


@pytest.fixture(scope="session")
def halibut_policy():
    return cf.hjb(cf.load("halibut"))


@pytest.fixture
def reserve():
    """Brownian motion with drift, drawn on at a bounded rate until it is ruined (Jeanblanc and Shiryaev, 1995)."""
    return cf.Model(
        parameters={"mu": 0.5, "sigma": 1.0, "rho": 0.1, "most": 1.0},
        states={"x": {"rate": "mu - h", "noise": "sigma", "min": 0, "initial": 2}},
        controls={"h": {"min": 0, "max": "most"}},
        objective={"discount": "rho", "profit": "h"},
    )


@pytest.fixture
def roots():
    """Of σ²λ²/2 + drift·λ = ρ for the reserve, in increasing order."""
    return lambda drift: np.sort(np.roots([0.5, drift, -0.1]))
