"""The command sweep, under which each computing command appears again with the options for its cases."""

from collections.abc import Callable
from typing import Annotated, Any

from contfish.api.sweeps.calls import DeferredCall
from contfish.cli import options, values
from contfish.cli.jobs import JobReader, with_options_of
from contfish.cli.options import option
from contfish.cli.output import output_to
from contfish.errors import InputError

HELP = """Run a command for each case of a grid or a table, in parallel.

\b
contfish sweep states shallow_lake --over b=0.5:0.8:7 -o lake.h5
contfish sweep path shallow_lake --cases starts.csv -o lake.h5

The same command resumes a sweep that was stopped.
"""

Over = Annotated[
    list[str] | None,
    option(
        "--over", "NAME=VALUES", "A parameter, constant, start or control at A,B,C or LOW:HIGH:COUNT[:log]. Repeatable."
    ),
]
Cases = Annotated[str | None, option("--cases", "FILE.csv", "A table with a row per case, and such names above.")]
Workers = Annotated[int | None, option("--workers", "N", "How many local processes. By default, one per core.")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Run on this Dask scheduler's workers.")]
Retry = Annotated[bool, option("--retry", None, "Run again the cases that failed in the file of -o.")]

_PLAIN = ("model", "settings", "control", "tolerance", "cooperative")
"""Options that are read alike at any parameters. With no others, the model's file need not be read for each case."""


def swept(read: JobReader) -> Callable[..., None]:
    def command(
        *,
        over: Over = None,
        cases: Cases = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
        retry: Retry = False,
        file: options.File = None,
        plot: options.Plot = None,
        as_json: options.Json = False,
        **own: Any,
    ) -> None:
        if not over and cases is None:
            raise InputError("sweep: give the cases, as in --over rho=0.02:0.1:5 or --cases FILE.csv.")
        with output_to(file, plot, as_json) as output:
            from contfish.api.sweeps import case_calls
            from contfish.api.sweeps.verb import run_sweep
            from contfish.views import documents, draws
            from contfish.views.text import summaries

            call = read(**own).call
            parameters = case_calls.source_of(call).parameters
            settable = {name for name, role in case_calls.roles(call).items() if role == "parameters"}
            grid = {
                n: _axis(n, text, parameters) for n, text in values.assignments(over, "--over", "NAME=VALUES").items()
            }

            def call_of(inputs: Any) -> DeferredCall:
                """Parameters go in as --set does, since a range or a time may be an expression in them."""
                if not any(given for name, given in own.items() if name not in _PLAIN):
                    return case_calls.call_for(call, inputs)
                settings = [
                    *(own["settings"] or ()),
                    *(f"{n}={entry}" for n, entry in inputs.items() if n in settable),
                ]
                others = {name: entry for name, entry in inputs.items() if name not in settable}
                return case_calls.call_for(read(**{**own, "settings": settings}).call, others)

            chosen = {"over": grid, "cases": cases, "workers": workers, "scheduler": scheduler, "retry": retry}
            found = output.compute(DeferredCall.of(run_sweep, call, call_of=call_of, **chosen))
            record = found._record
            drawn = [record, *(found._case_records() if plot is not None and draws.are_draws(record) else ())]
            output.present(drawn, documents.sweep(record), lambda shown: summaries.results(shown[:1]))

    return with_options_of(read, command)


def _axis(name: str, text: str, parameters: values.Parameters) -> list[float] | list[str]:
    import numpy as np

    from contfish.api.sweeps.inputs import MOST_CASES

    place, parts = f"--over {name}={text}", [part.strip() for part in text.split(":")]
    if len(parts) == 1 or "@" in text:
        return _listed(text)
    if len(parts) < 3 or not parts[2].isdecimal() or parts[3:] not in ([], ["log"]):
        raise InputError(f"{place}: expected a list A,B,C, or LOW:HIGH:COUNT, or LOW:HIGH:COUNT:log.")
    low, high = (values.constant(end, place, parameters) for end in parts[:2])
    if not 2 <= float(parts[2]) <= MOST_CASES:
        raise InputError(f"{place}: the count must be from 2 to {MOST_CASES:,}.")
    if parts[3:] and not low * high > 0:
        raise InputError(f"{place}: the ends of a logarithmic grid must have the same sign, and not be 0.")
    inner = (np.geomspace if parts[3:] else np.linspace)(low, high, int(parts[2]))[1:-1]
    zero = 0 if parts[3:] else 1e-14 * abs(high - low)
    return [low, *(float(f"{each:.14g}") if abs(each) > zero else 0.0 for each in inner), high]


def _listed(text: str) -> list[str]:
    """Split at the commas that are not within brackets."""
    entries, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            entries.append("")
        else:
            entries[-1] += character
    return [entry.strip() for entry in entries]
