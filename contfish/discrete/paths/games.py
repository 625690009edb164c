"""Open-loop Nash equilibria in periods, by best responses: each player's controls against the others' as given."""

from dataclasses import replace

import numpy as np

from contfish.canonical.agents import agents
from contfish.discrete.paths.direct import PeriodTranscription
from contfish.discrete.paths.plan import PeriodPlan
from contfish.progress import Listener

_ROUNDS = 60


def equilibrium(direct: PeriodTranscription, start: np.ndarray, say: Listener) -> PeriodPlan | None:
    """Let the players reply in turn, from equal parts of what each would do alone, so that none goes first."""
    step, players = direct.step, range(len(agents(direct.step.spec)))
    if not (guesses := direct.guesses(start, 1)):
        return None
    idle = step.clipped(guesses[0].x[:-1], 0 * guesses[0].u, guesses[0].t[:-1])
    owns = [[name in agent.controls for name in step.spec.controls] for agent in agents(step.spec)]
    alone = [direct.improved(replace(guesses[0], u=np.where(owns[i], guesses[0].u, idle)), start, i) for i in players]
    known = [plan for plan in alone if plan] if all(alone) else guesses
    plan = PeriodPlan(step, np.mean([each.x for each in known], axis=0), np.mean([each.u for each in known], axis=0))
    weights = step.factors.max() ** plan.t[:-1, None]
    for turn in range(_ROUNDS):
        say(f"the players reply to each other, round {turn + 1}")
        replies = [plan]
        for player in players:
            if not (reply := direct.improved(replies[-1], start, player)):
                return None
            replies.append(reply)
        before, plan = plan, replies[-1]
        changes = (weights * np.abs(plan.u - before.u)).sum(axis=0)
        if (changes <= 1e-2 * direct.tolerance * (weights * np.abs(plan.u)).sum(axis=0)).all():
            return replace(plan, costates=np.hstack([each.costates for each in replies[1:]]))  # type: ignore[misc]
    direct.causes.append(f"the players' best replies have not settled after {_ROUNDS} rounds")
    return None


def response_gain(direct: PeriodTranscription, plan: PeriodPlan) -> tuple[float, bool] | None:
    """The most that any player gains by its best response, relative; and whether each is a strict local optimum.

    Each is sought from the plan itself, and from one in which the player does half as much.
    """
    step, start, gains, strict = direct.step, plan.x[0], [], True
    for i, agent in enumerate(agents(step.spec)):
        halved = np.where([name in agent.controls for name in step.spec.controls], plan.u / 2, plan.u)
        replies = [reply for guess in (plan, replace(plan, u=halved)) if (reply := direct.improved(guess, start, i))]
        if not replies:
            return None
        best = max(replies, key=lambda reply: reply.values[i])
        gains.append((best.values[i] - plan.values[i]) / plan.size)
        strict &= best.strict
    return float(max(gains)), strict
