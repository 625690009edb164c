"""The page: its text, its pictures, and the data and the scripts of its diagrams."""

import base64
import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from html import escape
from importlib.resources import files

import tomli_w
from plotly.offline import get_plotlyjs

from contfish.records import BranchKind, BranchRecord, ModelRecord, Origin, PathRecord, Record
from contfish.records.checks import checks, optimality
from contfish.version import __version__
from contfish.views import origins, quantities
from contfish.views.export.formats import strict
from contfish.views.plots import figures
from contfish.views.plots.shading import Census
from contfish.views.report import data, formulas
from contfish.views.text import summaries, tables
from contfish.views.text.markup import as_html
from contfish.views.text.rankings import compared_paths, of_skiba_points, verdict

MOST_PICTURES = 12
"""For each model."""

_SCRIPTS = ("pointer.js", "spectrum.js", "page.js")

Statement = Callable[[ModelRecord], Sequence[formulas.FormulaLine]]


def page(records: Sequence[Record], title: str, statement: Statement, census: Census | None = None) -> str:
    """For each model: the answers, diagrams and other pictures, the formulas that `statement` gives, and tables."""
    diagrams: list[data.Data] = []
    sections = []
    for alike in _by_model(summaries.leading(records)):
        own = data.diagrams(alike)
        places = [f'<div class="explorer" data-diagram="{len(diagrams) + i}"></div>' for i in range(len(own))]
        diagrams += own
        sections.append("\n".join(["<section>", *_section(alike, places, statement, census), "</section>"]))
    scripts = [get_plotlyjs().replace("\r\n", "\n"), *map(_resource, _SCRIPTS)] if diagrams else []
    # No "<" in the data, so that no text in it can end the element.
    content = json.dumps(strict(diagrams), separators=(",", ":")).replace("<", r"\u003c")
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_policy(scripts)}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title>\n<style>{_resource('page.css')}</style>\n</head>\n<body>",
            f"<h1>{escape(title)}</h1>",
            *(sections or ["<p>There are no results.</p>"]),
            f"<footer>Written by contfish {__version__}.</footer>",
            f'<script type="application/json" id="diagrams">{content}</script>',
            *(f"<script>{script}</script>" for script in scripts),
            "</body>\n</html>\n",
        ]
    )


def _policy(scripts: Sequence[str]) -> str:
    """The browser then loads nothing from elsewhere, and runs no script but these."""
    hashes = [f"'sha256-{base64.b64encode(hashlib.sha256(s.encode()).digest()).decode()}'" for s in scripts]
    allowed = " ".join(hashes) or "'none'"
    return f"default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src {allowed}"


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _by_model(records: Sequence[Record]) -> list[list[Record]]:
    groups: list[list[Record]] = []
    for record in records:
        group = next((group for group in groups if origins.same_equations(group[0].origin, record.origin)), None)
        if group is None:
            groups.append(group := [])
        group.append(record)
    return groups


def _section(
    records: Sequence[Record], diagrams: Sequence[str], statement: Statement, census: Census | None
) -> Iterator[str]:
    answers = [rivals for rivals in compared_paths(records) if rivals[0].reached][:MOST_PICTURES]
    yield from _heading(records[0].origin)
    yield from (_answer(rivals, _varying(records)) for rivals in answers)
    yield from diagrams
    yield from _pictures([record for record in records if not any(record in rivals for rivals in answers)], census)
    yield from _equations(records[0].origin, statement)
    yield "<h3>Tables</h3>"
    yield as_html(summaries.described(records, models=False), headed=True)


def _heading(origin: Origin) -> Iterator[str]:
    if origin.model is None:
        yield "<h2>Equations given as Python functions</h2>"
        return
    yield f"<h2>Model {escape(origin.model.name)}</h2>"
    yield f"<p>{escape(origin.model.tables.get('description', ''))}</p>"


def _equations(origin: Origin, statement: Statement) -> Iterator[str]:
    if origin.model is None:
        return
    yield "<h3>Equations</h3>"
    each = (origins.assignments({name: value}) for name, value in quantities.model_table(origin, "parameters").items())
    yield f'<p class="parameters">{", ".join(f"<span>{escape(text)}</span>" for text in each)}</p>'
    yield formulas.as_html(statement(origin.model))
    yield f"<details><summary>The model file</summary><pre>{escape(tomli_w.dumps(origin.model.tables))}</pre></details>"


def _varying(records: Sequence[Record]) -> list[str]:
    """The parameters in which the runs of one model differ."""
    settings = [quantities.model_table(record.origin, "parameters") for record in records]
    return [name for name, value in settings[0].items() if any(other[name] != value for other in settings)]


def _answer(rivals: Sequence[PathRecord], varying: Sequence[str]) -> str:
    """The best of the paths from one start in words, and all of them in a picture."""
    best = rivals[0]
    case = f"<p>With {escape(origins.assignments({n: best.parameters[n] for n in varying}))}:</p>" if varying else ""
    notes = [f"It {tables.standing(best)}."] if checks(best) or optimality(best) else []
    notes += [] if best.target else [f"{best.reason[:1].upper()}{best.reason[1:].rstrip('.')}."]
    warnings = "".join(f'<p class="warning">Warning: {escape(warning)}</p>' for warning in best.warnings)
    words = f"<p><strong>{escape(verdict(rivals))}</strong> {escape(' '.join(notes))}</p>"
    return f'<div class="answer">{case}{words}{warnings}</div>\n{_figure(rivals)}'


def _figure(group: Sequence[Record], census: Census | None = None) -> str:
    """A picture, and the same in one column for a phone."""
    labels = ", ".join(record.label for record in group if getattr(record, "reached", True))
    caption = f"{labels}: {origins.command(group[0])}"
    wide, narrow = (
        figures.encoded(figures.figure(group, census=census, narrow=is_narrow), "png", dots)
        for is_narrow, dots in ((False, 110), (True, 160))
    )
    source = f'<source media="(max-width: 600px)" srcset="{formulas.address(narrow, "png")}">'
    picture = f"<picture>{source}{formulas.image(wide, 'png', caption)}</picture>"
    return f"<figure>{picture}<figcaption>{escape(caption)}</figcaption></figure>"


def _remembering(census: Census) -> Census:
    """The census with a memory, so that a picture that is drawn twice makes each search once."""
    once = cache(lambda origin, parameters, effort: census(origin, dict(parameters), effort))
    return lambda origin, parameters, effort: once(origin, tuple(parameters.items()), effort)


def _pictures(records: Sequence[Record], census: Census | None) -> Iterator[str]:
    """Pictures of what the diagrams do not show: regions, the paths of each run, policies, sweeps and the like."""
    groups: dict[tuple[str, str, str], list[Record]] = {}
    tied = of_skiba_points(records)
    for record in sorted(records, key=lambda record: record.label in tied):
        if (
            not isinstance(record, BranchRecord)
            or record.kind in (BranchKind.SWEEP, BranchKind.CURVE)
            or not (record.varied or record.kind == BranchKind.STATES)
        ):
            kind = BranchKind.SKIBA if record.kind == BranchKind.VALUES or record.label in tied else record.kind
            run = "" if kind in (BranchKind.SKIBA, BranchKind.CURVE) else record.origin.created
            start = "" if kind == BranchKind.CURVE else str(record.origin.settings.get("start"))
            groups.setdefault((kind, run, start), []).append(record)
    for group in list(groups.values())[:MOST_PICTURES]:
        if any(getattr(record, "reached", True) for record in group):
            yield _figure(group, census and _remembering(census))
    if len(groups) > MOST_PICTURES:
        yield f"<p>{len(groups) - MOST_PICTURES} more results are in the tables, without a picture.</p>"
