"""The tests keep their compiled kernels within the repository, and use one thread each."""

import os
from pathlib import Path

os.environ.setdefault("CONTFISH_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "contfish"))
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
