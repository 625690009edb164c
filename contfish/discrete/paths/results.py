"""The paths from one start that a search for plans yields, as records: ranked, checked, or with why there is none."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from contfish.discrete.paths import games
from contfish.discrete.paths.plan import PeriodPlan
from contfish.discrete.paths.report import path_record
from contfish.discrete.paths.search import BestPlanSearch
from contfish.discrete.paths.sufficiency import is_supported
from contfish.records import PathRecord
from contfish.records.path import rank

_GAIN = 20  # tolerances, that a player's best response may gain on a path that counts as an equilibrium


class PlanResults:
    """Makes the records. `header` is one but for its outcome, and `lack` is why there is no target, if so."""

    def __init__(self, search: BestPlanSearch, start: np.ndarray, header: PathRecord, lack: str) -> None:
        self.search, self.start, self.header, self.lack, self.step = search, start, header, lack, search.step
        self.is_discounted = self.step.horizon is not None or bool((self.step.factors < 1).all())

    def optima(self) -> list[PathRecord]:
        """The best path, the best to each other target, and the targets that were not reached."""
        if not self.is_discounted:
            records = sorted((self.record(plan) for plan in self.search.canonical(self.start)), key=rank)
            return [*records, *self._unreached()] or [self._failure()]
        plans, lead = self.search.plans(self.start)
        if not plans:
            return [self._failure(), *self._unreached()]
        checks = self.checks(plans[0]) | ({} if lead is None else {"check.rival": lead})
        first = self.record(plans[0], checks)
        doubts = [*self.search.doubts, *["the direct search found no policy to compare it with."] * (lead is None)]
        first = replace(first, warnings=(*first.warnings, *(() if checks["check.concave"] else doubts)))
        others = (self.record(plan) for plan in plans[1:] if plan.target)
        return [first, *others, *self._unreached()]

    def equilibria(self) -> list[PathRecord]:
        """A game's equilibria: first those that best responses confirm, and among them that with the greatest total."""
        search = self.search
        plans = list(search.canonical(self.start))
        if not plans and self.is_discounted and (plan := games.equilibrium(search.direct, self.start, search.say)):
            plans = [search.named(plan, self.start)]
        records = sorted((self._judged(plan) for plan in plans), key=rank)
        records.sort(key=lambda record: record.checks.get("response", np.inf) > _GAIN * self.search.tolerance)
        failure = self._failure("no open-loop equilibrium was found")
        return [*(records or [failure]), *self._unreached()]

    def to_target(self, check: bool) -> PathRecord:
        """The path to the one target. If the start cannot be moved all the way, the direct search tries a jump."""
        (point,), spec = self.search.points, self.step.spec
        plan = next(self.search.canonical(self.start), None)
        if spec.is_game and plan:
            return self._judged(plan) if check else self.record(plan)
        if not plan and self.is_discounted and not spec.is_game:
            x, u = ([point.values[name] for name in table] for table in (spec.states, spec.controls))
            found = self.search.near([PeriodPlan(self.step, np.array([self.start, x]), np.array([u]))], self.start)
            plan = next((each for each in found if each.target), None)
        if plan:
            return self.record(plan, self.checks(self.search.verified(plan)) if check and self.is_discounted else None)
        missed = replace(self.header, target=point, reason="the best policy nearby does not lead to it")
        return next(self._unreached(), missed)

    def record(self, plan: PeriodPlan, checks: dict[str, float] | None = None) -> PathRecord:
        shown = self.search.seen(plan)
        cut = self.search.direct.cut(plan) if self.is_discounted else 0.0
        return path_record(self.header, plan, shown, cut, checks or {})

    def checks(self, plan: PeriodPlan) -> dict[str, float]:
        """What is known of its optimality, as measures."""
        if not plan.is_priced:
            return {"check.concave": 0, "direct": 1}
        return {"check.concave": int(is_supported(plan)), **({"check.conjugate_points": 0} if plan.strict else {})}

    def _judged(self, plan: PeriodPlan) -> PathRecord:
        self.search.say("checking each player's best response")
        if not (self.is_discounted and (response := games.response_gain(self.search.direct, plan))):
            record = self.record(plan)
            return replace(record, warnings=(*record.warnings, "no best responses were found to check it by."))
        strict = {"check.conjugate_points": 0} if response[1] else {}
        return self.record(plan, {"check.response": response[0], **strict})

    def _unreached(self) -> Iterator[PathRecord]:
        for saddle, fraction in self.search.shortfalls.items():
            reason = (
                f"the start could be moved {np.floor(1e4 * fraction) / 100:g}% of the way from the target's own state"
            )
            reason += "; the path from there leaves a state's bounds, or does not arrive" * (fraction == 1)
            if not saddle.is_steerable:
                reason = "a state that no control acts on there grows away from the target, as an absent stock may"
            yield replace(self.header, target=saddle.point, reason=reason, measures={"share": fraction})

    def _failure(self, what: str = "no best path was found") -> PathRecord:
        causes = list(dict.fromkeys(self.search.direct.causes))
        if self.step.horizon is None and not self.search.points:
            causes.append(self.lack)
        if not self.is_discounted:
            causes.append("without a discount, only canonical paths to saddle points can be compared")
        return replace(self.header, reason=f"{what}: {'; '.join(causes) or 'no simple policy has a finite value'}")
