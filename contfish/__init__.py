"""Continuation, bifurcation and optimal harvesting, from the model alone.

What is listed here is public, and stays compatible. Each name is imported on first use, so that the
command line answers at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from contfish.errors import ComputationError, InputError, ResultWarning
from contfish.version import __version__

if TYPE_CHECKING:
    from contfish.api.portraits.result import Portrait
    from contfish.api.portraits.verb import portrait
    from contfish.api.results.branches import Branch, Diagram, States
    from contfish.api.results.paths import Path
    from contfish.api.results.points import Point
    from contfish.api.results.policies import Density, Ensemble, Policy
    from contfish.api.sweeps.table import Sweep
    from contfish.api.sweeps.verb import sweep
    from contfish.api.verbs.canonical_path import canonical_path
    from contfish.api.verbs.check import check
    from contfish.api.verbs.curve import curve
    from contfish.api.verbs.cycles import cycles
    from contfish.api.verbs.density import density
    from contfish.api.verbs.hjb import hjb
    from contfish.api.verbs.open import open
    from contfish.api.verbs.optimal_path import optimal_path
    from contfish.api.verbs.reachable import Reachable, reachable
    from contfish.api.verbs.sharing import diff, export, report
    from contfish.api.verbs.simulate import simulate
    from contfish.api.verbs.skiba import skiba
    from contfish.api.verbs.steady_states import steady_states
    from contfish.api.verbs.trace import trace
    from contfish.api.verbs.tune import tune
    from contfish.continuation.equations import Equations
    from contfish.model.catalogue import load
    from contfish.model.model import Model
    from contfish.model.multispecies import multispecies

_HOMES = {
    "Branch": "api.results.branches",
    "Density": "api.results.policies",
    "Diagram": "api.results.branches",
    "Ensemble": "api.results.policies",
    "Equations": "continuation.equations",
    "Model": "model.model",
    "Path": "api.results.paths",
    "Point": "api.results.points",
    "Policy": "api.results.policies",
    "Portrait": "api.portraits.result",
    "Reachable": "api.verbs.reachable",
    "States": "api.results.branches",
    "Sweep": "api.sweeps.table",
    "canonical_path": "api.verbs.canonical_path",
    "check": "api.verbs.check",
    "curve": "api.verbs.curve",
    "cycles": "api.verbs.cycles",
    "density": "api.verbs.density",
    "diff": "api.verbs.sharing",
    "export": "api.verbs.sharing",
    "hjb": "api.verbs.hjb",
    "load": "model.catalogue",
    "multispecies": "model.multispecies",
    "open": "api.verbs.open",
    "optimal_path": "api.verbs.optimal_path",
    "portrait": "api.portraits.verb",
    "reachable": "api.verbs.reachable",
    "report": "api.verbs.sharing",
    "simulate": "api.verbs.simulate",
    "skiba": "api.verbs.skiba",
    "steady_states": "api.verbs.steady_states",
    "sweep": "api.sweeps.verb",
    "trace": "api.verbs.trace",
    "tune": "api.verbs.tune",
}

__all__ = [
    "Branch",
    "ComputationError",
    "Density",
    "Diagram",
    "Ensemble",
    "Equations",
    "InputError",
    "Model",
    "Path",
    "Point",
    "Policy",
    "Portrait",
    "Reachable",
    "ResultWarning",
    "States",
    "Sweep",
    "__version__",
    "canonical_path",
    "check",
    "curve",
    "cycles",
    "density",
    "diff",
    "export",
    "hjb",
    "load",
    "multispecies",
    "open",
    "optimal_path",
    "portrait",
    "reachable",
    "report",
    "simulate",
    "skiba",
    "steady_states",
    "sweep",
    "trace",
    "tune",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'contfish' has no attribute {name!r}")
    return getattr(importlib.import_module(f"contfish.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
