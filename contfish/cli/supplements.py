"""What is worked out from a result only when it is shown: derivatives, zones, and a path at chosen times."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any

import contfish as cf
from contfish.cli.jobs import CommandJob, JobReader, with_options_of
from contfish.cli.options import option
from contfish.cli.output import Output, Supplement
from contfish.errors import ComputationError, InputError, ResultWarning

Derivatives = Annotated[bool, option("--derivatives", None, "Give the derivatives with respect to each parameter.")]


def with_derivatives(read: JobReader) -> JobReader:
    def differentiating(*, derivatives: Derivatives = False, **own: Any) -> CommandJob:
        job = read(**own)

        def present(output: Output, found: Any) -> None:
            job.present(output.supplemented(map(_derivatives, listed(found))), found)

        return replace(job, present=present) if derivatives else job

    return with_options_of(read, differentiating)


def listed(found: Any) -> "Iterator[cf.Point | cf.Path]":
    """The points and paths that are shown of a verb's result. Of a branch, those are its ends and its events."""
    if isinstance(found, cf.Path):
        yield from (path for path in found.candidates if path.reached)
    elif isinstance(found, cf.Point):
        yield found
    elif isinstance(found, cf.Branch):
        yield from (point for i, point in enumerate(found) if point._record.is_event or i in (0, len(found) - 1))
    else:
        yield from (each for part in found for each in listed(part))


def zones(found: Any) -> Iterator[Supplement]:
    from contfish.views.text import supplements

    for point in listed(found):
        if switches := point.switches:
            entries = {name: [{"x": x, "to": to} for x, to in rows] for name, rows in switches.items()}
            yield Supplement(point.label, {"switches": entries}, supplements.zones(point.label, switches))


def projections(paths: "Sequence[cf.Path | cf.Ensemble]") -> Iterator[Supplement]:
    """The paths at the requested times. Only the first, which is the best, is printed as a table."""
    from contfish.views.text import supplements

    for i, path in enumerate(each._shown for each in paths if "times" in each._record.origin.settings):
        if path.reached:
            yield Supplement(path.label, {"series": path.series}, None if i else supplements.projection(path))


def _derivatives(result: "cf.Point | cf.Path") -> Supplement:
    """A result's derivatives, or a warning: one that has none must not cost the others theirs."""
    from contfish.views.text import supplements

    try:
        found = result.derivatives()
    except (InputError, ComputationError) as error:
        warnings.warn(str(error), ResultWarning, stacklevel=1)
        return Supplement(result.label, {"derivatives": None})
    table = supplements.derivatives(result.label, result._provenance.origin, found)
    return Supplement(result.label, {"derivatives": found}, table)
