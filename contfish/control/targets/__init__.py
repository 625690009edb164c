"""Where a path over an infinite horizon ends: a saddle point, a saddle cycle or a continuum."""
