"""The option `--cooperative`, which every computing command takes."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import contfish as cf
from contfish.api.sweeps.calls import DeferredCall
from contfish.cli import options
from contfish.cli.jobs import CommandJob, JobReader, with_options_of
from contfish.cli.output import Output, Supplement
from contfish.errors import ComputationError, InputError, ResultWarning


def with_cooperation(read: JobReader) -> JobReader:
    def cooperating(*, cooperative: options.Cooperative = False, **own: Any) -> CommandJob:
        job = read(**own)
        if not cooperative:
            return job
        call = job.call
        if not isinstance(call.subject, cf.Model):
            return replace(job, call=replace(call, options={**call.options, "cooperative": True}))

        def present(output: Output, found: Any) -> None:
            job.present(output.supplemented(_beside_nash(call, found, output)), found)

        return CommandJob(replace(call, subject=call.subject.cooperating()), present)

    return with_options_of(read, cooperating)


def _beside_nash(call: DeferredCall, joint: Any, output: Output) -> Iterator[Supplement]:
    """The same job for players who compete, to set beside the joint optimum.

    It is not stored, and may fail harmlessly.
    """
    from contfish.views.text import supplements

    if call.verb not in (cf.steady_states, cf.optimal_path, cf.hjb) or not (best := _best(joint)):
        return
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ResultWarning)
            game = cf.Model(extends=call.subject, cooperative=False) if call.subject.spec.cooperative else call.subject
            nash = _best(replace(output, file=None).compute(replace(call, subject=game)))
        notes = (
            [str(each.message) for each in caught if each.category is ResultWarning] if nash else ["none was found."]
        )
    except (InputError, ComputationError) as error:
        nash, notes = None, [str(error)]
    for note in notes:
        warnings.warn(f"the Nash equilibrium to compare with: {note}", ResultWarning, stacklevel=1)
    if nash:
        entries = {"nash": {"value": nash.value, "players": nash.players}}
        yield Supplement(best.label, entries, supplements.cooperation(nash._record, best._record))


def _best(found: Any) -> Any:
    """The first saddle point of some steady states; a path that was reached; or a policy."""
    if isinstance(found, cf.States):
        return next((state for state in found if state.defect == 0), None)
    return found if isinstance(found, cf.Policy) or (isinstance(found, cf.Path) and found.reached) else None
