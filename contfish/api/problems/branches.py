"""The Problem that a finished branch solves, so that it can be solved again or taken further."""

from contfish.api.inputs.sources import Source
from contfish.api.problems.steady import steady_problem
from contfish.continuation.parameter import Range
from contfish.continuation.system import Problem
from contfish.errors import InputError
from contfish.records import BranchKind, BranchRecord


def problem_of(record: BranchRecord, source: Source, name: str, limits: Range) -> Problem:
    """`name` is the varied parameter that is to serve as p."""
    settings = record.origin.settings
    if record.kind == BranchKind.BRANCH:
        return steady_problem(source, name, limits, settings["tolerance"], settings["stability"])
    if record.kind == BranchKind.CURVE:
        from contfish.api.problems.curves import curve_problem

        return curve_problem(record, source, name, limits)
    if record.kind == BranchKind.CYCLES:
        from contfish.api.problems.cycles import cycle_problem

        return cycle_problem(record, source, name, limits)
    if record.kind == BranchKind.HJB:
        from contfish.api.problems.policies import stationary_problem

        return stationary_problem(record, source, name)
    if record.kind == BranchKind.PATHS:
        from contfish.api.problems.stored_paths import path_problem

        return path_problem(record, source, name, limits)
    raise InputError(f"{record.label}: a result of the kind '{record.kind}' cannot be solved again.")
