"""Check that a start lies within the ranges of the parameters that are to vary."""

from collections.abc import Mapping

from contfish.api.results.branches import Branch
from contfish.errors import InputError
from contfish.records import BranchKind


def check_within(label: str, name: str, value: float, ends: tuple[float, float]) -> None:
    if not ends[0] <= value <= ends[1]:
        raise InputError(f"{label}: it has {name} = {value:g}, outside the range {ends[0]:g} to {ends[1]:g}.")


def check_resumable(branch: Branch, kind: BranchKind, ranges: Mapping[str, tuple[float, float]], exact: bool) -> None:
    advice = f"Start from one of its points instead, such as {branch[-1].label}."
    if branch._record.kind != kind or set(branch.varied) != set(ranges) or not exact:
        varied = " and ".join(branch.varied)
        raise InputError(f"{branch.label}: it can be resumed only as it was traced, in {varied}. {advice}")
    if "closed" in branch.ends:
        raise InputError(f"{branch.label}: it is closed, so there is nothing to resume. {advice}")
    for name, ends in ranges.items():
        for value in (branch[name].min(), branch[name].max()):
            check_within(branch.label, name, value, ends)
