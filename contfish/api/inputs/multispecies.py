"""Write the model of any number of interacting species (Bayón et al. 2019)."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from contfish.api.inputs.model import Model
from contfish.errors import InputError, suggestion

Interaction = tuple[int, float, Mapping[int, float]]

_GROWTH = {
    "logistic": "r{i} * x{i} * (1 - x{i} / k{i})",
    "modified-logistic": "r{i} * x{i}^y{i} * (1 - x{i} / k{i})",
    "gompertz": "r{i} * x{i} * log(k{i} / x{i})",
}
_NEEDED = ("r", "k", "p", "q", "c", "a", "initial")
_PARAMETERS = {
    **{key: key + "{i}" for key in ("r", "k", "y", "p", "q", "c", "a", "hmax")},
    "initial": "x{i}_0",
    "final": "x{i}_T",
}
_GROUP = 100  # terms in one bracket, so that no sum nests too deeply


def multispecies(
    species: Sequence[Mapping[str, float | str]],
    interactions: Iterable[Interaction] = (),
    *,
    discount: float,
    horizon: float,
) -> Model:
    """Stocks x1, x2, … with catch rates h1, h2, …, each of which earns p·h − q·h² − c·h^a / x.

    Parameters
    ----------
    species
        Each has `r`, `k`, `p`, `q`, `c`, `a` and `initial`, and may have `final`, `hmax` and `growth`: `logistic`,
        `gompertz`, or `modified-logistic` with its exponent `y`.
    interactions
        `(1, 2e-4, {1: 1, 2: 1.1})` takes 2e-4·x1·x2^1.1 from the rate of x1. A negative one feeds it.
    discount, horizon
        They become the parameters `delta` and `T`.

    Returns
    -------
    Model
        A species' parameters have its number, as in `r1`. Its stocks at both ends are `x1_0` and `x1_T`, and the factor
        of that interaction is `c1_2`.

    Examples
    --------
    >>> import contfish as cf
    >>> cod = {"r": 0.5, "k": 100, "p": 2, "q": 0.01, "c": 1, "a": 1.1, "initial": 60}
    >>> cf.multispecies([cod, cod], [(1, 1e-3, {1: 1, 2: 1})], discount=0.05, horizon=5).parameters["c1_2"]
    0.001
    """
    if isinstance(species, str | Mapping) or not isinstance(species, Sequence) or not species:
        raise InputError("multispecies: expected a list with a dict for each species.")
    parameters: dict[str, Any] = {"delta": discount, "T": horizon}
    states, controls, define = {}, {}, {}
    losses = _losses(interactions, len(species))
    for i, one in enumerate(species, 1):
        growth = _growth(one, i)
        parameters |= {name.format(i=i): one[key] for key, name in _PARAMETERS.items() if key in one}
        parameters |= {name: factor for name, factor, _ in losses[i]}
        define[f"g{i}"] = _sum([f"{name} * {powers}" for name, _, powers in losses[i]])
        define[f"profit{i}"] = f"p{i} * h{i} - q{i} * h{i}^2 - c{i} * h{i}^a{i} / x{i}"
        states[f"x{i}"] = {"rate": f"{growth} - g{i} - h{i}", "min": 0, "initial": f"x{i}_0"}
        states[f"x{i}"] |= {"final": f"x{i}_T"} if "final" in one else {}
        controls[f"h{i}"] = {"min": 0} | ({"max": f"hmax{i}"} if "hmax" in one else {})
    objective = {"discount": "delta", "horizon": "T", "profit": _sum([f"profit{i}" for i in losses])}
    tables: dict[str, Any] = {"parameters": parameters, "define": define, "states": states, "controls": controls}
    return Model(name="multispecies", description=f"{len(species)} harvested species", objective=objective, **tables)


def _growth(one: Any, i: int) -> str:
    """Check a species' keys, and return its rate of growth."""
    place, known = f"multispecies, species {i}", [*_PARAMETERS, "growth"]
    if not isinstance(one, Mapping):
        raise InputError(f"{place}: expected a dict with {', '.join(_NEEDED)}.")
    for key in set(one) - set(known):
        raise InputError(
            f"{place}: unknown key {key!r}.{suggestion(str(key), known) or ' There are: ' + ', '.join(known) + '.'}"
        )
    if missing := [key for key in _NEEDED if key not in one]:
        raise InputError(f"{place}: it lacks {', '.join(missing)}.")
    law = one.get("growth", "logistic")
    if not isinstance(law, str) or law not in _GROWTH:
        raise InputError(f"{place}: unknown growth {law!r}. There are: {', '.join(_GROWTH)}.")
    if ("y" in one) != (law == "modified-logistic"):
        raise InputError(f"{place}: the exponent y goes with modified-logistic growth; give both or neither.")
    return _GROWTH[law].format(i=i)


def _losses(interactions: Iterable[Any], count: int) -> dict[int, list[tuple[str, float, str]]]:
    """For each species, its interactions: the factor's name and value, and the product of powers."""
    losses: dict[int, list[tuple[str, float, str]]] = {i: [] for i in range(1, count + 1)}
    for interaction in interactions:
        place = f"multispecies, interaction {interaction!r}"
        match interaction:
            case (Integral() as i, factor, Mapping() as powers) if powers and all(
                isinstance(e, Real) for e in powers.values()
            ):
                pass
            case _:
                raise InputError(
                    f"{place}: expected (species, factor, {{species: exponent}}), as in (1, 2e-4, {{1: 1, 2: 1.1}})."
                )
        if not {i, *powers} <= set(losses):
            raise InputError(f"{place}: the species are numbered from 1 to {count}.")
        name = "_".join([f"c{i}", *(str(int(j)) for j in sorted(powers) if j != i)])
        if name == f"c{i}" or any(name == known for known, _, _ in losses[int(i)]):
            raise InputError(
                f"{place}: it needs other species, and a set of them that no other interaction of {i} has."
            )
        losses[int(i)].append((name, factor, " * ".join(f"x{int(j)}^({float(e)!r})" for j, e in powers.items())))
    return losses


def _sum(terms: Sequence[str]) -> str:
    if len(terms) <= _GROUP:
        return " + ".join(terms) or "0"
    return " + ".join(f"({_sum(terms[first : first + _GROUP])})" for first in range(0, len(terms), _GROUP))
