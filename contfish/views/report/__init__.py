"""One HTML page about results, which needs no network."""
