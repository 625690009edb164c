"""The verb `check`: a model's canonical system in words, and where its hand-written parts differ from it."""

from dataclasses import dataclass

from contfish.api.inputs import sources
from contfish.api.inputs.model import Model
from contfish.api.inputs.variants import variant
from contfish.api.problems.steady import without_noise
from contfish.errors import InputError
from contfish.singular.rewriting import regularized
from contfish.space.comparison import EquationMismatch, differences


@dataclass(frozen=True)
class CheckReport:
    """A model's canonical system as text and as LaTeX, and where its hand-written parts differ from it."""

    text: str
    latex: str
    differences: list[EquationMismatch]
    """Each has the `place` of a hand-written part, a `description`, and a `factor` if it is off by a constant."""

    def __str__(self) -> str:
        return "\n".join([self.text, *(f"{found.place}: {found.description}" for found in self.differences)])

    def _repr_latex_(self) -> str:
        return self.latex


def check(model: Model, *, cooperative: bool = False) -> CheckReport:
    """Derive Pontryagin's conditions, and compare each hand-written law, rate and flux with the derived one.

    Parameters
    ----------
    model
        A plain system, a control problem or a game. A game shows each player's Hamiltonian, costates and controls.
    cooperative
        Show the conditions under which the players maximize their sum.

    Returns
    -------
    CheckReport
        The conditions as `text` and as `latex`, and the `differences` of the hand-written parts.

    Examples
    --------
    >>> import contfish as cf
    >>> model = cf.Model(
    ...     states={"x": {"rate": "x * (1 - x) - h"}},
    ...     controls={"h": {}},
    ...     objective={"discount": 0.1, "profit": "h - h^2 / 2"},
    ... )
    >>> "h = 1 - lambda_x" in cf.check(model).text
    True
    """
    from contfish.canonical.display import as_latex, as_text

    model = variant(model, cooperative=cooperative)
    if not isinstance(sources.checked(model, "check"), Model):
        raise InputError("check: Equations have nothing to derive; it takes a Model.")
    if model.spec.discrete:
        from contfish.discrete import display

        return CheckReport(display.as_text(model.spec), display.as_latex(model.spec), [])
    found, spec = differences(without_noise(model, linear=True)), regularized(model.spec)
    return CheckReport(as_text(spec), as_latex(spec), found)
