"""The verb `check`: a model's canonical system in words, and where its hand-written parts differ from it."""

from dataclasses import dataclass

from contfish.api.inputs import sources
from contfish.errors import InputError
from contfish.model.model import Model
from contfish.singular.rewriting import eased
from contfish.space.comparison import EquationMismatch, differences


@dataclass(frozen=True)
class CheckReport:
    text: str
    latex: str
    differences: list[EquationMismatch]
    """Each has the `place` of a hand-written part, a `description`, and a `factor` if it is off by a constant."""

    def __str__(self) -> str:
        return "\n".join([self.text, *(f"{found.place}: {found.description}" for found in self.differences)])

    def _repr_latex_(self) -> str:
        return self.latex


def check(model: Model) -> CheckReport:
    """Derive Pontryagin's conditions, and compare each hand-written law, rate and flux with the derived one."""
    from contfish.canonical.display import as_latex, as_text

    if not isinstance(sources.checked(model, "check"), Model):
        raise InputError("check: Equations have nothing to derive; it takes a Model.")
    found, spec = differences(sources.without_noise(model, linear=True)), eased(model.spec)
    return CheckReport(as_text(spec), as_latex(spec), found)
