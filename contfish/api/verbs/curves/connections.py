"""The first orbits of homoclinic and heteroclinic curves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from contfish.api.inputs import sources
from contfish.api.problems.curves import connection_follower
from contfish.api.results.branches import Branch
from contfish.api.results.points import Point
from contfish.api.verbs.curves.starts import CurveStarts
from contfish.connections.cycles import orbits_within
from contfish.connections.following import ConnectionFollower, NoConnection
from contfish.connections.shooting import SaddleSearch
from contfish.connections.takens import first_orbit
from contfish.errors import ComputationError, InputError
from contfish.records import BranchKind, BranchRecord, End, PointKind, PointRecord


class ConnectionStarts(CurveStarts):
    """Reads which orbits a start stands for, asks the search for them, and words why there are none."""

    def points(self) -> list[PointRecord]:
        given = self.begin.given
        if (known := self.given_points()) is not None:
            found = [self._beside(point) if point.kind == PointKind.BOGDANOV_TAKENS else point for point in known]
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
        return connection_follower(self.source_at(point.parameters), self.follow, self.plane, self.tolerance)

    def _where(self, point: PointRecord) -> str:
        return ", ".join(f"{name} = {point.parameters[name]:.8g}" for name in self.plane.ranges)

    def _beside(self, point: PointRecord) -> PointRecord:
        try:
            return first_orbit(self._follower(point), point)
        except NoConnection as cause:
            raise ComputationError(
                f"no homoclinic curve was found to leave the Bogdanov-Takens point at {self._where(point)}: {cause}."
            ) from None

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
                    try:
                        yield from orbits_within(self._follower(cycle), cycle)
                    except NoConnection as instead:
                        self.notes.append(f"at {self._where(cycle)} the cycles end on {instead}.")

    def _between_saddles(self) -> list[PointRecord]:
        branches = self._diagram()
        search = SaddleSearch(self._follower(branches[0].points[0]), branches)
        found = list(search.orbits(self.say))
        self.notes += search.notes(bool(found))
        return found

    def _diagram(self) -> list[BranchRecord]:
        given, name, tolerance = self.begin.given, self.plane.p, sources.STEADY_TOLERANCE
        if not isinstance(given, Branch):
            return self.survey(tolerance).diagram(self.first_branch(tolerance))
        if given._record.kind != BranchKind.BRANCH or given.varied != (name,):
            raise InputError(
                f"{given.label}: it is no branch of steady states in {name}. Start from one of its points."
            )
        return self.survey(tolerance).diagram(given._record)
