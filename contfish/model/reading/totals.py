"""Turn each `integral` and `mean` into a state that is the same everywhere and has no mass.

The total S = ∫e dx is the algebraic equation 0 = ∫(e − S/|Ω|) dx. Pontryagin's conditions then need no rule of their
own for it: its costate is the price of the total, which enters those of the states and the choice of the controls.
"""

from dataclasses import replace

from contfish.model.expressions.rewriting import ZERO, call
from contfish.model.expressions.tree import Name
from contfish.model.reading.scope import Total
from contfish.model.reading.sites import SiteReader
from contfish.model.specification import DOMAIN, VOLUME, State


def total_state(reader: SiteReader, name: str, total: Total) -> State:
    sites = reader.sites(total.over, total.place, domain=True)
    for site in sites:
        reader.check_controls(total.integrand, site, total.place, f" Name its boundary, as in {total.kind}(…, left).")
    state = State({DOMAIN: ZERO}, mass=ZERO, uniform=True)
    if total.kind == "mean":
        return replace(state, sources={DOMAIN: ZERO} | dict.fromkeys(sites, call("-", total.integrand, Name(name))))
    sources, spread = dict.fromkeys(sites, total.integrand), call("/", Name(name), Name(VOLUME))
    return replace(state, sources=sources | {DOMAIN: call("-", sources.get(DOMAIN, ZERO), spread)})
