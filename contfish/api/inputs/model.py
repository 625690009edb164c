"""The model that users hold: checked when it is made, and never changed."""

import copy
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from contfish.errors import InputError, suggestion
from contfish.geometry.survey import Survey
from contfish.model.expressions.parser import parse
from contfish.model.expressions.tree import Expression
from contfish.model.masses import per_unit_mass
from contfish.model.parameters import resolve
from contfish.model.ranges import check_ranges, check_series
from contfish.model.reading.documents import Document, new_document
from contfish.model.reading.scope import COEFFICIENT, DYNAMICS, FEEDBACK, Kind
from contfish.model.reading.specification import read_specification, with_constants
from contfish.model.specification import Specification
from contfish.records.origin import ModelRecord

_MESH, _SERIES = "mesh.", "series."
"""In a record, what starts the name of each array of a mesh file, and of a series. No field's name has a dot."""


class Model:
    """A system of equations, or a control problem, given by the tables of a model file.

    Parameters
    ----------
    description
        One line of text.
    parameters
        Each is a number, or an expression that follows the others until it is set itself.
    domain
        The interval or region on which the states live. It makes the model a PDE.
    define
        Named expressions, which are reported with every result.
    states, controls
        A table for each, as in {"x": {"rate": "r * x * (1 - x) - u", "min": 0}}.
    costates
        Equations for the costates, in place of those that are derived.
    objective
        The profit or the cost, with the discount and any horizon.
    fields, series
        Data in space, and in time. An entry is the path of a CSV file, or an array of rows (coordinates, value).
    extends
        The parent, whose tables these are laid over: a path, a name in the catalogue, or a Model. A table that is
        given as False is removed.
    period
        The period of a forcing in `t`.
    constraints
        Named inequalities that every path must keep, as in {"floor": "x >= 0.2"}.
    players
        In a game, each player's controls and objective.
    rules
        An expression for each control, which makes the model a plain system.
    shocks
        In discrete time, the names of standard normal numbers that are drawn in each period.
    cooperative
        Whether the players maximize the sum of their objectives.
    name
        What results and messages call the model.

    Raises
    ------
    InputError
        If anything is wrong with the tables.

    Examples
    --------
    >>> import contfish as cf
    >>> model = cf.Model(parameters={"r": 0.8, "u": 0.1}, states={"x": {"rate": "r * x * (1 - x) - u"}})
    >>> model.with_parameters({"u": "r / 4"}).parameters
    {'r': 0.8, 'u': 0.2}
    """

    __slots__ = ("_document", "_parameters", "_scope", "_spec", "_written")

    def __init__(
        self,
        *,
        description: str | None = None,
        parameters: Mapping[str, float | str] | None = None,
        domain: Mapping[str, Any] | bool | None = None,
        define: Mapping[str, float | str] | bool | None = None,
        states: Mapping[str, Any] | None = None,
        controls: Mapping[str, Any] | bool | None = None,
        costates: Mapping[str, Any] | bool | None = None,
        objective: Mapping[str, Any] | bool | None = None,
        fields: Mapping[str, Any] | bool | None = None,
        extends: "str | os.PathLike[str] | Model | None" = None,
        period: float | str | None = None,
        series: Mapping[str, Any] | bool | None = None,
        constraints: Mapping[str, Any] | bool | None = None,
        players: Mapping[str, Any] | bool | None = None,
        rules: Mapping[str, float | str] | bool | None = None,
        shocks: Sequence[str] | bool | None = None,
        cooperative: bool | None = None,
        name: str = "model",
    ) -> None:
        tables = {
            "description": description,
            "period": period,
            "shocks": shocks,
            "cooperative": cooperative,
            "parameters": parameters,
            "domain": domain,
            "fields": fields,
            "series": series,
            "define": define,
            "states": states,
            "controls": controls,
            "costates": costates,
            "objective": objective,
            "constraints": constraints,
            "players": players,
            "rules": rules,
        }
        if isinstance(extends, Model):
            self._read(new_document(name, tables, parent=extends._as_parent()))
        else:
            self._read(new_document(name, {"extends": extends, **tables}))

    @classmethod
    def from_document(cls, document: Document) -> Self:
        """Check the tables that were read from a model file."""
        model = cls.__new__(cls)
        model._read(document)
        return model

    @classmethod
    def from_record(cls, record: ModelRecord) -> Self:
        """Rebuild the model that was stored with a result."""
        fields = {name: rows for name, rows in record.fields.items() if "." not in name}
        tables = {**record.tables, "fields": fields or None}
        if series := tables.get("series"):
            tables["series"] = {
                name: {**entry, "file": record.fields[_SERIES + name]} for name, entry in series.items()
            }
        if isinstance(domain := tables.get("domain"), Mapping) and "file" in domain:
            arrays = {name.removeprefix(_MESH): rows for name, rows in record.fields.items() if name.startswith(_MESH)}
            tables["domain"] = {**domain, "file": Survey.from_arrays(str(domain["file"]), arrays, record.name)}
        return cls.from_document(new_document(record.name, tables))

    @property
    def name(self) -> str:
        return self._document.name

    @property
    def description(self) -> str:
        return self._document.tables.get("description", "")

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter, in the order written. Use `with_parameters` to change them."""
        return dict(self._parameters)

    @property
    def spec(self) -> Specification:
        """The checked model, for the solvers. Its parameters are those that have been set."""
        return self._spec

    def with_parameters(self, values: Mapping[str, float | str]) -> Self:
        """Return this model with some parameters set, each to a number or to an expression in the others.

        A parameter that is an expression follows the others, unless it is itself set.
        """
        for name in values:
            if name not in self._parameters:
                advice = _choices(str(name), self._parameters)
                raise InputError(f"{self._spec.source}: unknown parameter '{name}'.{advice}")
        document = self._document.with_parameters(values)
        model = copy.copy(self)
        model._adopt(document, with_constants(self._written, document, self._scope))
        return model

    def cooperating(self) -> Self:
        """Return this game with its players maximizing the sum of their objectives."""
        if not self._spec.players:
            raise InputError(f"{self._spec.source}: only a model with [players] has anyone to cooperate.")
        model = copy.copy(self)
        document = replace(self._document, tables={**self._document.tables, "cooperative": True})
        model._adopt(document, replace(self._written, cooperative=True))
        return model

    def coefficient(self, text: str | float, place: str) -> Expression:
        """Read an expression in the parameters, `x` and the fields, such as a start."""
        return self._scope.bind(parse(text, place), place, COEFFICIENT)

    def policy(self, control: str, text: str | float, place: str) -> Expression:
        """Read a rule for a control. Beyond what a coefficient may use, it may use the states and `t`."""
        if control not in self._spec.controls:
            raise InputError(f"{place}: unknown control '{control}'.{_choices(control, self._spec.controls)}")
        return self._expression(text, place, FEEDBACK)

    def condition(self, text: str, place: str) -> Expression:
        """Read an expression that may use all that a rate may, such as a limit."""
        return self._expression(text, place, DYNAMICS)

    def record(self) -> ModelRecord:
        """Return the model as plain data that needs no other file."""
        tables = dict(self._document.tables)
        if "fields" in tables:
            tables["fields"] = {name: _file_name(entry) for name, entry in tables["fields"].items()}
        data = dict(self._spec.fields)
        if series := self._scope.series:
            named = {name: _file_name(entry) for name, entry in tables["series"].items()}
            tables["series"] = {name: {"file": named[name], "steps": rows.steps} for name, rows in series.items()}
            data |= {_SERIES + name: each.rows for name, each in series.items()}
        if survey := self._spec.domain and self._spec.domain.survey:
            tables["domain"] = {**tables["domain"], "file": survey.name}
            data |= {_MESH + name: rows for name, rows in survey.arrays.items()}
        return ModelRecord(self.name, copy.deepcopy(tables), data)

    def __repr__(self) -> str:
        parts = {"states": self._spec.states, "controls": self._spec.controls}
        listed = [f"{heading} {', '.join(names)}" for heading, names in parts.items() if names]
        values = ", ".join(f"{name}={value:g}" for name, value in self._parameters.items())
        return f"<Model {self.name}: {'; '.join(filter(None, [*listed, values]))}>"

    def _repr_latex_(self) -> str:
        from contfish.canonical.statement import notebook_latex

        return notebook_latex(self._document.tables)

    def _expression(self, text: str | float, place: str, allowed: Kind) -> Expression:
        return self._scope.bind(parse(text, place), place, allowed)

    def _read(self, document: Document) -> None:
        spec, self._scope = read_specification(document)
        self._scope.is_complete = True
        self._adopt(document, spec)

    def _adopt(self, document: Document, spec: Specification) -> None:
        self._document, self._written = document, spec
        self._parameters = resolve(spec, {})
        check_ranges(spec, self._parameters)
        check_series(spec, self._scope.series, self._parameters)
        self._spec = per_unit_mass(spec)

    def _as_parent(self) -> Document:
        """Return the tables with the fields' data and the mesh in them, since their files may have changed or gone."""
        tables = {**self._document.tables, "fields": dict(self._spec.fields)}
        if series := self._scope.series:
            tables["series"] = {name: {"file": each.rows, "steps": each.steps} for name, each in series.items()}
        if survey := self._spec.domain and self._spec.domain.survey:
            tables["domain"] = {**tables["domain"], "file": survey}
        return replace(self._document, tables=tables)


def _choices(name: str, known: Mapping[str, object]) -> str:
    return suggestion(name, known) or f" The model has {', '.join(known) or 'none'}."


def _file_name(entry: object) -> str:
    """Name the origin of a field, without the folders of the machine that read it."""
    entry = entry["file"] if isinstance(entry, Mapping) else entry
    return os.path.basename(entry) if isinstance(entry, str | os.PathLike) else "array"
