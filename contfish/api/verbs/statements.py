"""A stored model as formulas: as it was written, and with the conditions that are derived from it."""

import re

from contfish.api.inputs.model import Model
from contfish.canonical.statement import as_written
from contfish.errors import InputError
from contfish.records import ModelRecord
from contfish.views.report.formulas import FormulaLine


def statement(record: ModelRecord) -> list[FormulaLine]:
    from contfish.canonical.display import as_latex, as_text
    from contfish.singular.rewriting import regularized

    try:
        spec = Model.from_record(record).spec
        lines = [FormulaLine(remark="As written"), *(FormulaLine(*line) for line in as_written(record.tables))]
        if not spec.objective or spec.discrete or spec.has_moving_discount:  # those of another problem are solved
            return lines
        latex, text = as_latex(regularized(spec)), as_text(regularized(spec))
    except InputError as error:
        return [FormulaLine(remark=f"Its formulas cannot be shown: {error}")]
    # The two notations have the same rows, so the plain one gives remarks that need no typesetting.
    rows = latex.partition("\n")[2].rpartition("\n\\end")[0].split(" \\\\\n")
    for row, plain in zip(rows, filter(None, text.splitlines()), strict=False):
        formula, _, remark = plain.strip().partition("    (")
        if plain.startswith(" "):
            lines.append(FormulaLine(re.sub(r" && .*", "", row).replace("&=", "="), formula, remark.removesuffix(")")))
        else:
            lines.append(
                FormulaLine(
                    remark=plain if plain == "Canonical system" else f"Canonical system: {plain[0].lower()}{plain[1:]}"
                )
            )
    return lines
