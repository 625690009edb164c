"""The former home of `Target.earnings_after`."""

import numpy as np

from contfish.control.targets.saddle import Target


def onward(target: Target, v: np.ndarray, time: float) -> dict[str, float]:
    return target.earnings_after(v, time)
