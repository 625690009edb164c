"""The verb `sweep`."""

import inspect
import os
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from contfish.api.inputs import arguments as checks
from contfish.api.inputs.sources import origin_of
from contfish.api.recording import File, Progress
from contfish.api.results.sweeps import Sweep
from contfish.api.sweeps import case_calls
from contfish.api.sweeps.calls import DeferredCall
from contfish.api.sweeps.fingerprints import fingerprint
from contfish.api.sweeps.inputs import read_cases
from contfish.api.sweeps.ledger import Ledger
from contfish.api.sweeps.workers import Outcomes, here, in_processes, on_dask
from contfish.api.sweeps.working import CaseOutcome, failure
from contfish.errors import ComputationError, InputError, ResultWarning
from contfish.progress import Listener, ProgressStep, listening
from contfish.records import BranchKind, BranchRecord
from contfish.records.cases import Case, Inputs
from contfish.records.cases import cases as cases_of
from contfish.store import Reader, Writer

_MOST_LISTED = 8


def sweep(
    verb: Callable[..., Any],
    model: Any,
    /,
    *arguments: Any,
    over: Mapping[str, Iterable[float | str]] | None = None,
    cases: str | os.PathLike[str] | Iterable[Mapping[str, Any]] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    retry: bool = False,
    file: File = None,
    progress: Progress = None,
    **options: Any,
) -> Sweep:
    """Call `verb(model, *arguments, **options)` for each case, as in `sweep(cf.optimal_path, model, over={"v": …})`.

    A case that fails is recorded, and the others go on.

    Parameters
    ----------
    verb : callable
        One of contfish's, or your own function, which returns a result, a number, or a dict of these.
    model : Model or Equations
        What the verb is given, with each case's parameters set.
    *arguments, **options
        Those of the verb.
    over : dict, optional
        A grid. The name of a parameter or of a rule's new constant sets it, a state's name gives its start, and a
        control's name its rule.
    cases : path, data frame or list of dicts, optional
        A table with such names, as of a posterior's draws. Other columns are carried along.
    workers : int, optional
        How many local processes: by default one per core, and 0 for this one.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run on.
    retry : bool, optional
        Whether to run again the cases that failed in the `file`. Those that succeeded there are never run again.
    file, progress
        As for the other verbs.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> import contfish as cf
    >>> found = cf.sweep(cf.steady_states, cf.load("logistic_quota", r=1, u=0.09), over={"M": [1, 0.3]}, workers=0)
    >>> found["states"].tolist()
    [2.0, 0.0]
    """
    call = _bound(verb, model, arguments, options)
    return run_sweep(call, partial(case_calls.call_for, call), over, cases, workers, scheduler, retry, file, progress)


def run_sweep(
    call: DeferredCall,
    call_of: Callable[[Inputs], DeferredCall],
    over: Any = None,
    cases: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    retry: bool = False,
    file: File = None,
    progress: Progress = None,
) -> Sweep:
    """Run the cases that the file lacks. `call_of` gives a case's call, and `call` is that of one that sets nothing."""
    run = _runner(workers, scheduler)
    known = case_calls.roles(call)
    listed = read_cases(over, cases, known, case_calls.declared(call))
    needed = [replace(case, inputs={n: e for n, e in case.inputs.items() if n in known}) for case in listed]
    keys, tasks = _plan(needed, call_of)
    planned = [replace(case, key=key) for case, key in zip(listed, keys, strict=True)]
    header = _header(call, planned, known, drawn=not over)
    earlier, settled = _sweeps_in(file), ("done",) if retry else ("done", "failed")
    kept = {case.key: case for record in earlier for case in cases_of(record) if case.status in settled}
    if file is not None and (same := _finished(earlier, header, kept)):
        _move_journals_in(file)
        return _judged(Sweep(same, file), {})
    outcomes: dict[int, CaseOutcome] = {}
    with ExitStack() as stack:
        ledger = Ledger(header, None if file is None else stack.enter_context(Writer(file)))
        for case in planned:
            if case.key in kept:
                ledger.carry(replace(kept[case.key], number=case.number, name=case.name, inputs=case.inputs))
        left = {number: task for number, task in tasks.items() if number not in ledger.cases}
        say = partial(_tell, stack.enter_context(listening(progress)), ledger.cases, len(planned))
        say()
        for number, outcome in stack.enter_context(closing(_outcomes(left, run))):
            ledger.enter(planned[number - 1], outcome)
            outcomes[number] = replace(outcome, records=())
            say()
        record = ledger.close(tuple(_reservations(header, [ledger.cases[case.number] for case in planned])))
    return _judged(Sweep(record, ledger.records if file is None else file), outcomes)


def _bound(verb: Any, model: Any, arguments: Sequence[Any], options: Mapping[str, Any]) -> DeferredCall:
    """The call with every argument under its name, so that a case can change it."""
    if not callable(verb):
        raise InputError(f"sweep: first give a verb such as cf.steady_states, or a function, and not {verb!r}.")
    signature = inspect.signature(verb)
    try:
        signature.bind_partial(model, *arguments, **options)
    except TypeError as error:
        raise InputError(f"sweep: the arguments do not fit {_name(verb)}: {error}.") from None
    names = [name for name, each in signature.parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD][1:]
    if len(arguments) > len(names):
        raise InputError(f"sweep: give the arguments of {_name(verb)} by their names.")
    return DeferredCall(verb, model, {**dict(zip(names, arguments, strict=False)), **options})


def _runner(workers: int | None, scheduler: Any) -> Callable[[Mapping[int, bytes]], Outcomes]:
    if scheduler is not None:
        if workers is not None:
            raise InputError("sweep: workers are local processes, and a scheduler has its own. Give one of the two.")
        return partial(on_dask, scheduler=scheduler)
    count = None if workers is None else checks.count(workers, "workers", 0)
    return here if count == 0 else partial(in_processes, count=count)


def _plan(
    listed: Sequence[Case], call_of: Callable[[Inputs], DeferredCall]
) -> tuple[list[str], dict[int, bytes | CaseOutcome]]:
    """The key of each case, and its pickled call or else the reason why it has none."""
    keys = []
    tasks: dict[int, bytes | CaseOutcome] = {}
    for case in listed:
        try:
            call = case_calls.self_contained(call_of(case.inputs))
        except InputError as error:
            tasks[case.number], key = failure(error), fingerprint([case.inputs, str(error)])
        else:
            tasks[case.number], key = _pickled(call), fingerprint(call)
        keys.append(key)
    return keys, tasks


def _pickled(call: DeferredCall) -> bytes:
    try:
        return cloudpickle.dumps(call)
    except Exception as error:
        raise InputError(f"sweep: {_name(call.verb)} and its arguments cannot be sent to a worker: {error}.") from error


def _header(call: DeferredCall, planned: Sequence[Case], known: Collection[str], drawn: bool) -> BranchRecord:
    """The sweep's record, as yet empty. `drawn` tells that the cases are a table's rows, crossed with no grid."""
    names = tuple(dict.fromkeys(name for case in planned for name in case.inputs))
    carried = [name for name in names if name not in known]
    shown = {name: plain for name, option in call.options.items() if (plain := _shown(option)) not in (None, {})}
    origin = origin_of(
        case_calls.source_of(call),
        command=_name(call.verb),
        arguments=shown,
        cases=[{"name": case.name, "inputs": case.inputs} for case in planned],
        plan=fingerprint([[case.name, case.key, *(case.inputs.get(name) for name in carried)] for case in planned]),
        **({"carried": carried} if carried else {}),
        **({"drawn": True} if drawn else {}),
    )
    return BranchRecord(BranchKind.SWEEP, origin, names)


def _shown(option: Any) -> Any:
    """An option as JSON can hold it. The cases' own results have their settings in full."""
    match option:
        case None | str() | int() | float():
            return option
        case np.generic():
            return option.item()
        case Mapping():
            return {str(name): _shown(entry) for name, entry in option.items()}
        case list() | tuple() if not hasattr(option, "label"):
            return [_shown(entry) for entry in option]
    return str(getattr(option, "label", getattr(option, "name", type(option).__name__)))


def _sweeps_in(file: File) -> list[BranchRecord]:
    if file is None:
        return []
    try:
        reader = Reader(file)
    except InputError:  # it is new, or the writer says what is wrong with it
        return []
    with reader:
        found = [reader.read(label) for label in reader.labels if label.startswith("w")]
    return [record for record in found if isinstance(record, BranchRecord)]


def _move_journals_in(file: str | os.PathLike[str]) -> None:
    """Open the file for writing if it has a journal, since a sweep killed in its last write is complete only there."""
    with Reader(file) as reader:
        has_journals = reader.has_journals
    if has_journals:
        with Writer(file):
            pass


def _finished(earlier: Sequence[BranchRecord], header: BranchRecord, kept: Mapping[str, Case]) -> BranchRecord | None:
    """The last table of the very same cases, if none of them is left to run."""
    same = [record for record in earlier if record.origin.settings["plan"] == header.origin.settings["plan"]]
    if same and not same[-1].ends and all(c.key in kept and kept[c.key].status == c.status for c in cases_of(same[-1])):
        return same[-1]
    return None


def _outcomes(tasks: Mapping[int, bytes | CaseOutcome], run: Callable[[Mapping[int, bytes]], Outcomes]) -> Outcomes:
    yield from ((number, task) for number, task in tasks.items() if isinstance(task, CaseOutcome))
    if calls := {number: task for number, task in tasks.items() if isinstance(task, bytes)}:
        yield from run(calls)


def _tell(progress: Listener | None, ended: Mapping[int, Case], total: int) -> None:
    if progress:
        progress(ProgressStep(f"{len(ended)} of {total} cases have ended", len(ended) / total))


def _reservations(header: BranchRecord, listed: Sequence[Case]) -> Iterator[str]:
    if carried := header.origin.settings.get("carried"):
        more = f" and {len(carried) - _MOST_LISTED} more" * (len(carried) > _MOST_LISTED)
        names = ", ".join(map(repr, carried[:_MOST_LISTED])) + more
        yield f"columns that {header.origin.settings['command']} does not need are only carried along: {names}."
    for what, chosen in (
        ("have no result", [case for case in listed if case.status != "done"]),
        ("have a warning", [case for case in listed if case.status == "done" and case.message]),
    ):
        if chosen:
            yield f"{len(chosen)} of {len(listed)} cases {what}, such as case {chosen[0].name}: {chosen[0].message}"


def _judged(found: Sweep, outcomes: Mapping[int, CaseOutcome]) -> Sweep:
    """Give the sweep's warnings, and return it. One in which nothing succeeded is itself a failure."""
    if not any(case.status == "done" for case in found):
        bad_input = outcomes and all(outcome.bad_input for outcome in outcomes.values())
        message = f"sweep: no case succeeded. Case {found[0].name}: {found[0].message}"
        raise (InputError if bad_input else ComputationError)(message)
    for warning in found.warnings:
        warnings.warn(f"{found.label}: {warning}", ResultWarning, stacklevel=4)
    return found


def _name(verb: Any) -> str:
    return getattr(verb, "__name__", type(verb).__name__)
