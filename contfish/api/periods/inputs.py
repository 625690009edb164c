"""Read a start and times for a model with `next`."""

from contfish.api.inputs.initial import start_of as start_of
from contfish.api.problems.iterations import whole_times as whole_times
