"""What can be reached, as a record of the kind `reachable`.

Its points are end states: those of the kinds `min` and `max` are the extremes of each state in turn, and the
regular ones are the corners of the outline.
"""

import numpy as np

from contfish.records.branch import BranchRecord


def ranges(record: BranchRecord) -> dict[str, tuple[float, float]]:
    ends = {name: [point.values[name] for point in record.points] for name in record.points[0].values}
    return {name: (min(values), max(values)) for name, values in ends.items()}


def outline(record: BranchRecord) -> dict[str, np.ndarray]:
    corners = [point.values for point in record.points if not point.is_event]
    return {name: np.array([corner[name] for corner in corners]) for name in record.origin.settings["pair"]}
