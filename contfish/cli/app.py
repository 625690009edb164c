"""The commands, and the way from a list of words to one of them."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from contfish.cli import games, jobs, streams, supplements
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

# Typer does not export it, and takes it from click or from its own copy of click, by version.
UsageError: Any = typer.BadParameter.__base__

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
)
sweep = typer.Typer(help=sweeps.HELP, rich_markup_mode=None)
app.add_typer(sweep, name="sweep")

COMPUTING: tuple[jobs.Reading, ...] = (
    *(branches.trace, branches.states, paths.path, branches.curve, branches.cycles, skiba.skiba),
    *(noise.hjb, noise.density, reachable.reachable, paths.simulate, tuning.tune),
)
for read in map(games.with_cooperation, COMPUTING):
    differentiable = read.__name__ in ("states", "trace", "path")
    app.command(read.__name__)(jobs.once(supplements.with_derivatives(read) if differentiable else read))
    sweep.command(read.__name__)(sweeps.swept(read))
app.command("check")(models.check)
app.command("portrait")(portraits.portrait)
app.command("list")(presenting(results.contents))
app.command("show")(presenting(results.show))
app.command("plot")(presenting(results.plot))
app.command("diff")(presenting(sharing.diff))
app.command("export")(presenting(sharing.export))
app.command("report")(presenting(sharing.report))


def _version(wanted: bool) -> None:
    if wanted:
        streams.write(f"contfish {__version__}")
        raise typer.Exit


@app.callback()
def contfish(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Continuation, bifurcation and optimal harvesting, from the model alone.

    \b
    contfish list
    contfish trace coastal_bistable --vary rho=0.001:0.2 -o bistable.h5
    contfish plot bistable.h5
    """


def run(arguments: Sequence[str]) -> int:
    """Return the status that a command returns, or 0.

    Typer's own entry is passed by, since it would print errors and choose exit statuses itself.
    """
    command = typer.main.get_command(app)
    try:
        with reporting_warnings(), command.make_context("contfish", list(arguments) or ["--help"]) as context:
            return command.invoke(context) or 0
    except (typer.Exit, BrokenPipeError):  # the help was shown, to a reader who may have left
        streams.write("", end="")
        return 0
    except UsageError as error:
        where = error.ctx.command_path if error.ctx else "contfish"
        cause = " ".join(error.format_message().split())
        raise InputError(f"{cause}{'' if cause.endswith(('.', '?', '?)')) else '.'} See '{where} --help'.") from None
