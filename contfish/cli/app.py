"""The commands, and the way from a list of words to one of them."""

from collections.abc import Callable, Sequence

import click

from contfish.cli import games, jobs, options, streams, supplements
from contfish.cli.commands import (
    branches,
    models,
    noise,
    paths,
    portraits,
    reachable,
    results,
    sharing,
    skiba,
    sweeps,
    tuning,
)
from contfish.cli.output import reporting_warnings
from contfish.cli.references import presenting
from contfish.errors import InputError
from contfish.version import __version__


def _version(context: click.Context, option: click.Parameter, wanted: bool) -> None:
    if wanted:
        streams.write(f"contfish {__version__}")
        context.exit()


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        """The commands in the order in which they were added, which has the common ones first."""
        return list(self.commands)


@click.group(cls=_Group, context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100})
@click.option("--version", is_flag=True, expose_value=False, callback=_version, help="Show the version and exit.")
def app() -> None:
    """Continuation, bifurcation and optimal harvesting, from the model alone.

    \b
    contfish list
    contfish trace coastal_bistable --vary rho=0.001:0.2 -o bistable.h5
    contfish plot bistable.h5
    """


COMPUTING: tuple[jobs.JobReader, ...] = (
    *(branches.trace, branches.states, paths.path, branches.curve, branches.cycles, skiba.skiba),
    *(noise.hjb, noise.density, reachable.reachable, paths.simulate, tuning.tune),
)
PRESENTING: dict[str, Callable[..., int | None]] = {
    "list": results.contents,
    "show": results.show,
    "plot": results.plot,
    "diff": sharing.diff,
    "export": sharing.export,
    "report": sharing.report,
}

sweep = _Group("sweep", help=sweeps.HELP, no_args_is_help=False)
for read in map(games.with_cooperation, COMPUTING):
    name = read.__name__
    once = jobs.once(supplements.with_derivatives(read) if name in ("states", "trace", "path") else read)
    app.add_command(options.command(name, once))
    sweep.add_command(options.command(name, sweeps.swept(read)))
app.add_command(options.command("check", models.check))
app.add_command(options.command("portrait", portraits.portrait))
for name, present in PRESENTING.items():
    app.add_command(options.command(name, presenting(present)))
app.add_command(sweep)


def run(arguments: Sequence[str]) -> int:
    """Return the status that a command returns, or 0.

    Click's own entry is passed by, since it would print errors and choose exit statuses itself.
    """
    try:
        with reporting_warnings(), app.make_context("contfish", list(arguments) or ["--help"]) as context:
            return app.invoke(context) or 0
    except (click.exceptions.Exit, BrokenPipeError):  # the help was shown, to a reader who may have left
        streams.write("", end="")
        return 0
    except click.UsageError as error:
        where = error.ctx.command_path if error.ctx else "contfish"
        cause = " ".join(error.format_message().split())
        raise InputError(f"{cause}{'' if cause.endswith(('.', '?', '?)')) else '.'} See '{where} --help'.") from None
