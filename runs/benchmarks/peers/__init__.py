"""The benchmarks that set contfish beside other programs, and the code that drives those programs."""
