"""Error estimates of steady states, and where a mesh should be refined."""
