"""Which verb takes which kind of model. A combination that cannot work is refused before any work is done."""

from contfish.api.inputs.support import constraints, discounts, kinks, periods, players, transport
from contfish.errors import InputError
from contfish.model.specification import Specification


def check_supported(spec: Specification, verb: str) -> None:
    for kind in (constraints, discounts, kinks, periods, players, transport):
        if cause := kind.refusal(spec, verb):
            raise InputError(f"{spec.source}: {cause}")
