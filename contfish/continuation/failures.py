"""Why equations were not solved."""

from enum import Enum

from contfish.errors import ComputationError


class Failure(Enum):
    """The reason that Newton's method, or a step along a branch, gave no solution.

    Its text is a clause for the user, with the cause and then the way out. The caller says what was being solved.
    """

    UNDEFINED = "the equations are not finite at the guess; check its logarithms, roots and divisions"
    LEFT_DOMAIN = (
        "Newton's method was led to where the equations are not finite, as they are for the logarithm or the root "
        "of a negative number; the solution may lie on the edge of their domain"
    )
    SINGULAR = (
        "the Jacobian is singular or not finite; an unknown may be undetermined, or an equation may repeat the others"
    )
    STALLED = "Newton's method stalled where the equations do not hold; there may be no solution near the guess"
    DIVERGED = "Newton's method ran off to infinity; there may be no finite solution near the guess"
    ITERATIONS = "Newton's method ran out of iterations; a closer guess may help"
    STRAYED = "the solutions that were found do not continue the branch; the equations may jump there"
    INVALID = "the solution lies beyond a range, or leaves the bounds of the states"
    TARGET = "the target of the path ceases to be a saddle point there"
    START = "the start of the path leaves the states' bounds there, or is not finite"

    def __str__(self) -> str:
        return self.value

    @property
    def cause(self) -> str:
        """The text without the way out, for where the guess is none of the user's."""
        return self.value.partition("; ")[0]

    def error(self, outcome: str) -> ComputationError:
        """The error that tells an outcome, such as "no steady state was found", with this as its cause."""
        return ComputationError(f"{outcome}: {self}.")
