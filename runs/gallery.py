"""Copy the figures that docs/studies.md shows from runs/output/ to docs/figures/, as small files.

Run the studies first.
"""

import re
from pathlib import Path

from PIL import Image
from sheet import OUTPUT

DOCS = Path(__file__).parents[1] / "docs"

if __name__ == "__main__":
    for name in re.findall(r"\]\(figures/([\w.]+)\)", (DOCS / "studies.md").read_text(encoding="utf-8")):
        picture = Image.open(OUTPUT / name).convert("RGB")
        picture.thumbnail((1200, 750), Image.Resampling.LANCZOS)
        picture.quantize(128, Image.Quantize.FASTOCTREE).save(DOCS / "figures" / name, optimize=True)
