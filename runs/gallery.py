"""Copy the figures of the studies that the manual shows from runs/output/ to docs/figures/, as small files.

Run the studies first.
"""

import re
from pathlib import Path

from PIL import Image
from reporting import OUTPUT

DOCS = Path(__file__).parents[1] / "docs"

if __name__ == "__main__":
    manual = "".join(page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md"))
    for name in set(re.findall(r"\]\((?:\.\./)?figures/([\w.]+)\)", manual)):
        picture = Image.open(OUTPUT / name).convert("RGB")
        picture.thumbnail((1200, 750), Image.Resampling.LANCZOS)
        picture.quantize(128, Image.Quantize.FASTOCTREE).save(DOCS / "figures" / name, optimize=True)
