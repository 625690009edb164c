"""What each player earns."""

import numpy as np

from contfish.canonical.agents import agents, peers
from contfish.model import layout
from contfish.model.expressions.evaluation import evaluate
from contfish.space.discretization import Galerkin
from contfish.space.outputs.columns import Outputs


@np.errstate(all="ignore")
def earnings(galerkin: Galerkin, nodal: np.ndarray, t: np.ndarray) -> dict[str, np.ndarray]:
    """Each player's rate of profit or of cost, as it is written, for solutions × nodes × fields at these times."""
    spec = galerkin.space.spec
    if not (spec.objective and spec.players):
        return {}
    rates = {name: np.zeros(len(t)) for name in spec.players}
    for site in spec.objective.profits:
        weights = galerkin.frame.rules[site].weights
        for some in galerkin.batches(len(t)):
            known = known_at(galerkin, site, nodal[some], t[some])
            for name, player in spec.players.items():
                if term := player.objective.profits.get(site):
                    rates[name][some] += (evaluate(term, known) + np.zeros((1, len(weights)))) @ weights
    return rates


def known_at(galerkin: Galerkin, site: str, nodal: np.ndarray, t: np.ndarray) -> dict[str, np.ndarray | float]:
    """The value of each name, as solutions × the site's quadrature points. The states are kept within their bounds."""
    space, z = galerkin.space, galerkin.inputs(nodal, t, site)
    columns = Outputs(galerkin, nodal, t).of_inputs(site, z)
    columns[..., : space.width] = columns[..., : space.width].clip(*galerkin.bounds)
    places = {name: z[..., space.width + i] for i, name in enumerate(layout.place_names(space.spec)) if name}
    vector = galerkin.vector
    parameters = (
        galerkin.parameters if vector.ndim == 1 else dict(zip(galerkin.parameters, vector.T[..., None], strict=False))
    )
    return {**parameters, **places, **{name: columns[..., i] for i, name in enumerate(space.columns[site])}}


def discounts(galerkin: Galerkin) -> dict[str, float]:
    players = galerkin.space.spec.players
    return {name: float(evaluate(player.objective.discount, galerkin.parameters)) for name, player in players.items()}


def value_measures(galerkin: Galerkin, values: dict[str, float]) -> dict[str, float]:
    """Each player's value, and their total: a cost if all of them are, and otherwise profits less costs."""
    spec = galerkin.space.spec
    total = spec.sign * sum(spec.players[name].objective.sign * value for name, value in values.items())
    return {"value": total, **{f"players.{name}": value for name, value in values.items()}}


def steady_values(galerkin: Galerkin, rates: dict[str, np.ndarray]) -> dict[str, float]:
    """The `value_measures` of earning these rates for ever. Without discounting they are NaN."""
    values = {name: float(rates[name][0]) / rho if rho > 0 else np.nan for name, rho in discounts(galerkin).items()}
    return value_measures(galerkin, values)


def free_splits(galerkin: Galerkin, u: np.ndarray) -> int:
    """The dimension of the continuum of equilibria for which this steady state stands. See `agents.peers`."""
    space, rates = galerkin.space, discounts(galerkin)
    if not (space.spec.is_game and u[space.backward].any()):
        return 0
    return sum(
        any(rates[str(peer.name)] == rates[str(agent.name)] for peer in peers(space.spec, agent))
        for agent in agents(space.spec)
    )
