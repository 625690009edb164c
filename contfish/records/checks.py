"""What the checks of a path mean, and when each one passes."""

from collections.abc import Iterator
from dataclasses import dataclass

from contfish.records.grid import GridRecord
from contfish.records.path import PathRecord

_MEANINGS = {
    "simulation": "a forward simulation of its controls earns a value that differs by {:.1e}, relative",
    "hamiltonian": "its value differs from H(0)/ρ by {:.1e}, relative",
    "conjugate_points": "it has {:.0f} conjugate points, and only a path with none is a local optimum",
    "bounds": "its states keep a relative distance of {:.2g} from their bounds",
    "maximum": "the Hamiltonian has two peaks in a control, and the higher one would gain {:.1e}, relative",
    "rival": "the best policy of an independent search gains {:.1e} over it, relative",
    "response": "a player's best response to the others' controls gains {:.1e}, relative",
}
_NECESSARY = ("conjugate_points", "maximum", "response")


@dataclass(frozen=True)
class Check:
    """The outcome of one check of a path."""

    passed: bool
    figure: float
    description: str


def checks(record: PathRecord | GridRecord) -> dict[str, Check]:
    """The checks that apply to the path; none if it was not checked."""
    error = max(record.error, record.origin.settings.get("tolerance", 0.0))
    found, figures = {}, record.checks
    for name, meaning in _MEANINGS.items():
        if (figure := figures.get(name)) is not None:
            passed = {
                "simulation": abs(figure) <= 20 * error + 1e-9,
                "hamiltonian": abs(figure) <= error**0.6,
                "conjugate_points": figure == 0,
                "bounds": figure >= -(error**0.5),
                "maximum": figure <= 20 * error,
                "rival": figure <= 2 * error,
                "response": figure <= 20 * error,
            }[name]
            found[name] = Check(bool(passed), figure, meaning.format(figure))
    return found


def failures(record: PathRecord) -> Iterator[str]:
    """A path that is no optimum is a finding about the model, and not a reservation about the result."""
    for name, check in ({} if optimality(record) == "none" else checks(record)).items():
        if not check.passed and name != "rival":
            yield f"it fails a check: {check.description}."


def optimality(record: PathRecord) -> str | None:
    """`global` where Arrow's condition held, `local` where only the checks did, and `none` for no optimum.

    A policy of the direct search has `none` too: no condition for an optimum has been shown to hold for it.
    """
    found = checks(record)
    failed = {name for name, check in found.items() if not check.passed}
    if failed.intersection(_NECESSARY) or record.direct:
        return "none"
    if not found or failed - {"rival"}:
        return None
    if record.checks.get("concave") and not failed:
        return "global"
    return "local" if "conjugate_points" in found or "response" in found else None
