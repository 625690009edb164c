"""What a simulation is asked for, whichever solver runs it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from contfish.api.inputs.initial import StartStates, described
from contfish.api.inputs.replays import PolicyRecord
from contfish.api.inputs.variants import Rules, described_control
from contfish.progress import Listener
from contfish.records import PathRecord

Simulation = Callable[[Listener], PathRecord]
"""One whose options have been checked. It is run with a report of its progress."""


@dataclass(frozen=True)
class SimulationOptions:
    """The arguments of `simulate`, with records in the place of results. Each solver checks what it takes."""

    start: StartStates = None
    control: Rules = None
    policy: PolicyRecord | None = None
    against: Rules | PolicyRecord = None
    limit: str | None = None
    time: float | None = None
    times: Any = None
    paths: int | None = None
    seed: int | None = None
    tolerance: float | None = None

    @property
    def rival(self) -> tuple[Rules, PolicyRecord | None]:
        """`against`, as a `control` and a `policy`."""
        return (None, self.against) if isinstance(self.against, PolicyRecord) else (self.against, None)

    def settings(self, times: list[Any] | None, **used: Any) -> dict[str, Any]:
        """The settings that are stored with the result, beside the values that were `used` for the others."""
        rules, policy = self.rival
        against = policy.label if policy else None if rules is None else described_control(rules)
        optional = {"against": against, "limit": self.limit, "times": times}
        return {
            "start": described(self.start),
            "control": described_control(self.control),
            "policy": self.policy.label if self.policy else None,
            **{name: given for name, given in optional.items() if given is not None},
            **used,
        }
