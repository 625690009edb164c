"""Check a model whose time runs in periods: one with `next` in place of `rate`."""

from contfish.model.reading.section import Section

_CONTINUOUS_ONLY = {
    "noise": 'For chance in each period, declare shocks = ["eps"] and use them in next.',
    "mass": "Divide next by it instead.",
}


def is_discrete(root: Section) -> bool:
    """Whether every state has `next`. A model that mixes it with what belongs to continuous time is refused."""
    states = {name: root.table("states").table(name) for name in root.table("states")}
    stepping = [name for name, state in states.items() if "next" in state]
    if not stepping:
        if "shocks" in root:
            raise root.error("shocks", "a shock may stand only in `next`. With `rate`, give the state a `noise`.")
        return False
    for state in states.values():
        if "rate" in state:
            cause = f"'{stepping[0]}' has `next`. A model has `next` in all of its states or in none."
            raise state.error("rate", cause)
        state.require("next", "Give the state's value in the next period.")
        for key, advice in _CONTINUOUS_ONLY.items():
            if key in state:
                raise state.error(key, f"a state with `next` takes no {key}. {advice}")
    if "domain" in root:
        raise root.error("domain", "a model with `next` has no domain. Give each patch a state of its own.")
    if root.table("costates"):
        raise root.error("costates", "the costates of a model with `next` are derived. Leave [costates] out.")
    return True
