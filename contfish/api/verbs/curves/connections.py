"""The first orbits of homoclinic and heteroclinic curves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from contfish.api.inputs import sources
from contfish.api.problems.curves import connection_follower
from contfish.api.results.branches import Branch
from contfish.api.results.points import Point
from contfish.api.verbs.curves.starts import CurveStarts
from contfish.connections.cycles import legs_of
from contfish.connections.dynamics import AutonomousField
from contfish.connections.following import ConnectionFollower
from contfish.connections.shooting import SaddleSearch
from contfish.connections.takens import first_orbit
from contfish.errors import ComputationError, InputError
from contfish.records import BranchKind, BranchRecord, End, PointKind, PointRecord
from contfish.steady.curves.problem import BOGDANOV_TAKENS


class ConnectionStarts(CurveStarts):
    def points(self) -> list[PointRecord]:
        given = self.begin.given
        if (known := self.given_points()) is not None:
            found = [self._beside(point) if point.kind == BOGDANOV_TAKENS else point for point in known]
        elif isinstance(given, Branch) and given._record.kind == BranchKind.CYCLES:
            found = list(self._at_ends([replace(given._record, points=self.at_set_parameters(given._record.points))]))
        elif self.motion is not None or (isinstance(given, Point) and given.period is not None):
            found = list(self._at_ends(self.families()))
        else:
            found = self._sought()
        found = self.within(found)
        if not found:
            q = self.plane.q
            self.notes.append(
                f"no {self.follow} orbit was found within the range of {self.plane.p} at {q} = "
                f"{self.begin.source.parameters[q]:g}, so there is no curve to follow. Set {q} to another value"
                + (", or start from a Bogdanov-Takens point." if self.follow == PointKind.HOMOCLINIC else ".")
            )
        return found

    def _follower(self, point: PointRecord) -> ConnectionFollower:
        source = sources.at_parameters(self.begin.source, point.parameters)
        return connection_follower(source, self.follow, self.plane, self.tolerance)

    def _where(self, point: PointRecord) -> str:
        return ", ".join(f"{name} = {point.parameters[name]:.8g}" for name in self.plane.ranges)

    def _beside(self, point: PointRecord) -> PointRecord:
        if (orbit := first_orbit(self._follower(point), point)) is None:
            raise ComputationError(
                f"no homoclinic curve was found to leave the Bogdanov-Takens point at {self._where(point)} within the "
                "ranges. The point may be degenerate, as it is under a symmetry; then start from its cycles."
            )
        return orbit

    def _sought(self) -> list[PointRecord]:
        """Homoclinic orbits are sought at the ends of cycles first. A failure there is told only if none is found."""
        try:
            if self.follow == PointKind.HOMOCLINIC and (found := list(self._at_ends(self.families()))):
                return found
        except ComputationError as error:
            self.notes.append(str(error))
        setbacks, self.notes = self.notes, []
        found = self._between_saddles()
        self.notes = self.notes if found else setbacks + self.notes
        return found

    def _at_ends(self, families: Sequence[BranchRecord]) -> Iterator[PointRecord]:
        """The orbits that the cycles tend to, where their period grows without bound."""
        for family in families:
            for end, cycle in zip(family.ends, (family.points[0], family.points[-1]), strict=True):
                if end is End.HOMOCLINIC and self.within([cycle]):
                    yield from self._within_cycle(cycle)

    def _within_cycle(self, cycle: PointRecord) -> list[PointRecord]:
        follower, plane = self._follower(cycle), self.plane
        steady = follower.steady(plane.p).restore(cycle)[0]
        legs = list(
            legs_of(cycle, AutonomousField(steady, plane, cycle.parameters[plane.p], cycle.parameters[plane.q]))
        )
        own = [leg for leg in legs if leg.is_homoclinic == (self.follow == PointKind.HOMOCLINIC)]
        found = list(filter(None, map(follower.solved, own)))
        if not found:
            other = PointKind.HETEROCLINIC if self.follow == PointKind.HOMOCLINIC else PointKind.HOMOCLINIC
            cause = (
                "an orbit that could not be solved for"
                if own
                else f"a {other} orbit. Follow that kind"
                if legs
                else "no saddle. If a fold of steady states lies on them, follow that"
            )
            self.notes.append(f"at {self._where(cycle)} the cycles end on {cause}.")
        return found

    def _between_saddles(self) -> list[PointRecord]:
        branches = self._diagram()
        search = SaddleSearch(self._follower(branches[0].points[0]), branches)
        found = list(search.orbits(self.say))
        if search.passed_over:
            self.notes.append(
                "saddles that have several unstable and several stable directions were not searched. A connection "
                "of theirs is found only as the end of a branch of cycles."
            )
        if search.persistent and not found:
            self.notes.append(
                f"some saddles are connected at every {self.plane.p}, as along an axis or in a conservative system. "
                "That is no bifurcation."
            )
        return found

    def _diagram(self) -> list[BranchRecord]:
        given, name, tolerance = self.begin.given, self.plane.p, sources.STEADY_TOLERANCE
        if not isinstance(given, Branch):
            return self.diagram(self.first_branch(tolerance), tolerance)
        if given._record.kind != BranchKind.BRANCH or given.varied != (name,):
            raise InputError(
                f"{given.label}: it is no branch of steady states in {name}. Start from one of its points."
            )
        return self.diagram(given._record, tolerance)
