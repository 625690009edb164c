"""One computation for many cases, in many processes, into one file and one table."""
