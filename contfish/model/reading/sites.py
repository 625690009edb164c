"""Read the entries that belong to a site: the domain, or a piece of its boundary."""

from collections.abc import Iterator

import numpy as np

from contfish.errors import InputError, suggestion
from contfish.model.expressions.tree import Call, Expression, names
from contfish.model.reading.scope import Kind, Scope
from contfish.model.reading.section import Section, describe
from contfish.model.specification import BOUNDARY, DOMAIN, ENDS, Domain


class SiteReader:
    """What the reader of each table needs: the model's names, its domain, and where each control acts."""

    def __init__(self, root: Section, scope: Scope, domain: Domain | None) -> None:
        self.root, self.scope, self.domain = root, scope, domain
        self.dimension = domain.dimension if domain else 0
        controls = root.table("controls")
        self.acts_on = {name: self._control_sites(controls.table(name)) for name in controls}

    def bound(self, table: Section, key: str, allowed: Kind) -> Expression | None:
        if key in table and table[key] in (np.inf, -np.inf, "inf", "-inf"):
            raise table.error(key, f"a bound must be finite. Leave '{key}' out for no bound.")
        return self.scope.optional(table, key, allowed)

    def listed(self, table: Section, key: str, domain: bool = False) -> tuple[str, ...]:
        """The sites of an entry that is one name or a list of them; none if it is absent."""
        if key not in table:
            return ()
        listed = table[key] if isinstance(table[key], list) else [table[key]]
        if not listed or not all(isinstance(name, str) for name in listed):
            raise table.error(key, f'expected a boundary, as in "left", not {describe(table[key])}.')
        return tuple(sorted({site for name in listed for site in self.sites(name, table.place(key), domain)}))

    def sum_by_site(self, table: Section, allowed: Kind, domain: bool = False) -> dict[str, Expression]:
        sums: dict[str, Expression] = {}
        for key, site in self.keys_by_site(table, domain):
            term = self.term(table, key, site, allowed)
            sums[site] = Call("+", (sums[site], term)) if site in sums else term
        return sums

    def term(self, table: Section, key: str, site: str, allowed: Kind) -> Expression:
        """Read an expression that is evaluated at `site`, where only that site's controls have a value."""
        term = self.scope.read(table, key, allowed)
        used = names(term)
        for control, sites in self.acts_on.items():
            if control in used and site not in sites:
                advice = f' To move it, give it on = "{site if self.dimension == 1 else key}".' * (sites == (DOMAIN,))
                if site == DOMAIN and key in ("profit", "cost"):
                    on = self.root.table("controls").table(control)["on"]
                    advice = f" Did you mean '{key}.{BOUNDARY if sites == ENDS else np.ravel(on)[0]}'?"
                cause = f"the control '{control}' acts {self.spell(*sites)}, so it has no value {self.spell(site)}."
                raise table.error(key, cause + advice)
        return term

    def check_controls(self, term: Expression, site: str, place: str, advice: str = "") -> None:
        """Refuse a term with a control that has no value at its site."""
        used = names(term)
        for control, sites in self.acts_on.items():
            if control in used and site not in sites:
                cause = f"the control '{control}' acts {self.spell(*sites)}, so it has no value {self.spell(site)}."
                raise InputError(f"{place}: {cause}{advice * (site == DOMAIN)}")

    def keys_by_site(self, table: Section, domain: bool = False) -> Iterator[tuple[str, str]]:
        for key in table:
            for site in self.sites(key, table.place(key), domain):
                yield key, site

    def sites(self, name: str, place: str, domain: bool) -> tuple[str, ...]:
        """The sites of a boundary or, if `domain` allows it, of the domain."""
        if name == DOMAIN and domain:
            return (DOMAIN,)
        if not self.domain:
            raise InputError(f"{place}: a model without a [domain] has no boundary.")
        if not (known := self.domain.boundaries):
            raise InputError(f"{place}: a periodic domain has no boundary.")
        if name not in known:
            whole = "both ends" if self.dimension == 1 else "all of it"
            listed = ", ".join(f"'{each}'" for each in known[:-1]) + " and " * (len(known) > 1)
            owner = self.domain.survey.name if self.domain.survey else f"This {self.domain.shape}"
            owner = "An interval" if self.dimension == 1 else owner
            advice = suggestion(name, [*known, *[DOMAIN] * domain]) or f" {owner} has {listed}'boundary' ({whole})."
            if (survey := self.domain.survey) and not survey.boundaries and survey.name.lower().endswith(".msh"):
                advice += " In format 2.2, Gmsh's option Mesh.SaveAll (-save_all) drops the physical groups."
            raise InputError(f"{place}: unknown boundary '{name}'.{advice}")
        return self.domain.sites_of(name)

    def spell(self, *sites: str) -> str:
        if sites == (DOMAIN,) or not self.domain:
            return "in the domain"
        if sites == ENDS and self.dimension == 1:
            return "at both ends"
        return "at " + " and at ".join(map(self.domain.spelled, sites))

    def _control_sites(self, control: Section) -> tuple[str, ...]:
        control.allow(("on", "min", "max", "guess", "law"))
        sites = self.listed(control, "on", domain=True) or (DOMAIN,)
        if DOMAIN in sites and len(sites) > 1:
            raise control.error("on", "a control acts in the domain or on its boundary. Use two for both.")
        return sites
