"""A computing command only reads its options, and returns a Job. That is then run once, or for each case of a sweep."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from contfish.api.sweeps.calls import DeferredCall
from contfish.cli import options
from contfish.cli.output import Output, output_to


@dataclass(frozen=True)
class CommandJob:
    """A verb with its arguments, and the way to show its result."""

    call: DeferredCall
    present: Callable[[Output, Any], None]
    """Shows what the call returned."""


JobReader = Callable[..., CommandJob]
Outcome = TypeVar("Outcome")


def once(read: JobReader) -> Callable[..., None]:
    def command(
        *, file: options.File = None, plot: options.Plot = None, as_json: options.Json = False, **own: Any
    ) -> None:
        with output_to(file, plot, as_json) as output:
            job = read(**own)
            job.present(output, output.compute(job.call))

    return with_options_of(read, command)


def with_options_of(read: JobReader, command: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """Let a command take all that `read` does, before its own keyword options."""
    own = [each for each in inspect.signature(command).parameters.values() if each.kind is each.KEYWORD_ONLY]
    parameters = [*inspect.signature(read).parameters.values(), *own]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__doc__, command.__name__ = read.__doc__, read.__name__
    return command
