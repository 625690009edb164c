"""The page: its text, its pictures, and the data and the scripts of its diagrams."""

import base64
import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from html import escape
from importlib.resources import files

from plotly.offline import get_plotlyjs

from contfish.records import BranchRecord, ModelRecord, Origin, Record
from contfish.version import __version__
from contfish.views import figures, origins, quantities, summaries
from contfish.views.documents import strict
from contfish.views.markup import as_html
from contfish.views.modeltext import model_text
from contfish.views.report import data, formulas

MOST_PICTURES = 12
"""For each model."""

Statement = Callable[[ModelRecord], Sequence[formulas.Line]]


def page(records: Sequence[Record], title: str, statement: Statement) -> str:
    """`statement` gives a model's formulas."""
    diagrams: list[data.Data] = []
    sections = []
    for alike in _by_model(summaries.leading(records)):
        own = data.diagrams(alike)
        places = [f'<div class="explorer" data-diagram="{len(diagrams) + i}"></div>' for i in range(len(own))]
        diagrams += own
        tables = as_html(summaries.described(alike, models=False))
        parts = [*_model(alike[0].origin, statement), *places, *_pictures(alike), "<h3>Tables</h3>", tables]
        sections.append("<section>\n" + "\n".join(parts) + "\n</section>")
    scripts = [get_plotlyjs().replace("\r\n", "\n"), _resource("page.js")] if diagrams else []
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


def _model(origin: Origin, statement: Statement) -> Iterator[str]:
    if origin.model is None:
        yield "<h2>Equations given as Python functions</h2>"
        return
    yield f"<h2>Model {escape(origin.model.name)}</h2>"
    yield f"<p>{escape(origin.model.tables.get('description', ''))}</p>"
    yield f"<p>{escape(origins.assignments(quantities.model_table(origin, 'parameters')))}</p>"
    yield formulas.as_html(statement(origin.model))
    yield f"<details><summary>The model file</summary><pre>{escape(model_text(origin.model.tables))}</pre></details>"


def _pictures(records: Sequence[Record]) -> Iterator[str]:
    """Of what the diagrams do not show: the paths of each run, policies, sweeps and the like."""
    groups: dict[tuple[str, str, str], list[Record]] = {}
    for record in records:
        if (
            not isinstance(record, BranchRecord)
            or record.kind == "sweep"
            or not (record.varied or record.kind == "states")
        ):
            kind = "skiba" if record.kind == "values" else record.kind
            run = "" if kind == "skiba" else record.origin.created
            groups.setdefault((kind, run, str(record.origin.settings.get("start"))), []).append(record)
    for group in list(groups.values())[:MOST_PICTURES]:
        labels = ", ".join(record.label for record in group if getattr(record, "reached", True))
        if labels:
            caption = f"{labels}: {origins.command(group[0])}"
            picture = formulas.image(figures.encoded(figures.figure(group), "png", 110), "png", caption)
            yield f"<figure>{picture}<figcaption>{escape(caption)}</figcaption></figure>"
    if len(groups) > MOST_PICTURES:
        yield f"<p>{len(groups) - MOST_PICTURES} more results are in the tables, without a picture.</p>"
