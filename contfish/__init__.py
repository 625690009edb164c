"""Continuation, bifurcation and optimal harvesting, from the model alone.

What is listed here is public, and stays compatible. Each name is imported on first use, so that the
command line answers at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from contfish.errors import ComputationError, InputError, ResultWarning
from contfish.version import __version__

if TYPE_CHECKING:
    from contfish.api.bellman import hjb
    from contfish.api.branches import Branch, Diagram, States
    from contfish.api.canonical import canonical_path
    from contfish.api.checking import check
    from contfish.api.curves import curve
    from contfish.api.cycles import cycles
    from contfish.api.densities import density
    from contfish.api.files import open
    from contfish.api.optimal import optimal_path
    from contfish.api.paths import Path
    from contfish.api.points import Point
    from contfish.api.policies import Density, Ensemble, Policy
    from contfish.api.portraits.result import Portrait
    from contfish.api.portraits.verb import portrait
    from contfish.api.reachable import Reachable, reachable
    from contfish.api.sharing import diff, export, report
    from contfish.api.simulation import simulate
    from contfish.api.skiba import skiba
    from contfish.api.states import steady_states
    from contfish.api.sweeps.table import Sweep
    from contfish.api.sweeps.verb import sweep
    from contfish.api.tracing import trace
    from contfish.api.tuning import tune
    from contfish.continuation.equations import Equations
    from contfish.model.catalogue import load
    from contfish.model.model import Model
    from contfish.model.multispecies import multispecies

_HOMES = {
    "Branch": "api.branches",
    "Density": "api.policies",
    "Diagram": "api.branches",
    "Ensemble": "api.policies",
    "Equations": "continuation.equations",
    "Model": "model.model",
    "Path": "api.paths",
    "Point": "api.points",
    "Policy": "api.policies",
    "Portrait": "api.portraits.result",
    "Reachable": "api.reachable",
    "States": "api.branches",
    "Sweep": "api.sweeps.table",
    "canonical_path": "api.canonical",
    "check": "api.checking",
    "curve": "api.curves",
    "cycles": "api.cycles",
    "density": "api.densities",
    "diff": "api.sharing",
    "export": "api.sharing",
    "hjb": "api.bellman",
    "load": "model.catalogue",
    "multispecies": "model.multispecies",
    "open": "api.files",
    "optimal_path": "api.optimal",
    "portrait": "api.portraits.verb",
    "reachable": "api.reachable",
    "report": "api.sharing",
    "simulate": "api.simulation",
    "skiba": "api.skiba",
    "steady_states": "api.states",
    "sweep": "api.sweeps.verb",
    "trace": "api.tracing",
    "tune": "api.tuning",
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
