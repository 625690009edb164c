"""What the checks of a path mean, and when each one passes."""

from collections.abc import Iterator
from dataclasses import dataclass

from contfish.records.path import PathRecord

_MEANINGS = {
    "simulation": "a forward simulation of its controls earns a value that differs by {:.1e}, relative",
    "hamiltonian": "its value differs from H(0)/ρ by {:.1e}, relative",
    "conjugate_points": "it has {:.0f} conjugate points, and only a path with none is a local optimum",
    "bounds": "its states keep a relative distance of {:.2g} from their bounds",
}


@dataclass(frozen=True)
class Check:
    passed: bool
    figure: float
    description: str


def checks(record: PathRecord) -> dict[str, Check]:
    """Those that apply to the path; none if it was not checked."""
    error = max(record.measures.get("error", 0.0), record.origin.settings.get("tolerance", 0.0))
    found = {}
    for name, meaning in _MEANINGS.items():
        if (figure := record.measures.get(f"check.{name}")) is not None:
            passed = {
                "simulation": abs(figure) <= 20 * error + 1e-9,
                "hamiltonian": abs(figure) <= error**0.6,
                "conjugate_points": figure == 0,
                "bounds": figure >= -(error**0.5),
            }[name]
            found[name] = Check(bool(passed), figure, meaning.format(figure))
    return found


def failures(record: PathRecord) -> Iterator[str]:
    """A path that is no local optimum is a finding about the model, and not a reservation about the result."""
    for name, check in checks(record).items():
        if not check.passed and name != "conjugate_points":
            yield f"it fails a check: {check.description}."


def optimality(record: PathRecord) -> str | None:
    """`global` where Arrow's condition held, `local` where only the checks did, and `none` for no optimum."""
    found = checks(record)
    if "conjugate_points" in found and not found["conjugate_points"].passed:
        return "none"
    if not found or not all(check.passed for check in found.values()):
        return None
    return "global" if record.measures.get("check.concave") else "local" if "conjugate_points" in found else None
