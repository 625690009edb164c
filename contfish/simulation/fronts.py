"""Jumps that a current carries where nothing diffuses, as in an age structure whose start does not fit its births.

No mesh resolves such a jump. But the means, the totals and the value integrate over it, and converge all the same.
"""

import numpy as np

from contfish.simulation.flow import Flow
from contfish.space.interval.frame import LineFrame
from contfish.space.numbering import END_NODES

_MISFIT = 1e-4  # of a stock's size; a smaller jump is left to refinement


def carries_jump(flow: Flow) -> bool:
    """Whether, on an interval, a stock starts at another level than that at which it flows in."""
    space, frame, times = flow.space, flow.frame, np.zeros(1)
    if not (isinstance(frame, LineFrame) and len(frame.inlets)):
        return False
    nodal, states = flow.nodal(flow.setup.initial.unknowns(flow)[None], times), [*space.spec.states.values()]
    for end, node in END_NODES.items():
        inflows = flow.local_terms(nodal, times, end)[0][0] if end in space.sites else np.zeros(space.width)
        place = frame.rules[end].points
        for i in np.flatnonzero(np.isin(space.entire.index[node], frame.inlets)):
            velocity = states[i].velocity
            assert velocity is not None
            level = inflows[i] / abs(flow.coefficient(velocity, place)[0])
            if abs(level - flow.setup.initial.at(place)[0, i]) > _MISFIT * max(abs(level), np.abs(nodal[..., i]).max()):
                return True
    return False


def change_of_means(flow: Flow, changes: np.ndarray) -> float:
    """The greatest mean of any field, for changes that are times × nodes × fields."""
    means = flow.weights @ flow.inputs(changes)[..., : flow.space.width] / flow.length
    return float(np.abs(means).max())
