"""What the study scripts share: where their output goes, and how they print a comparison."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib import pyplot as plt
from matplotlib.figure import Figure

OUTPUT = Path(__file__).parent / "output"


def fresh(name: str) -> Path:
    """A result file that holds this run alone: contfish itself would add to an old one."""
    OUTPUT.mkdir(exist_ok=True)
    (OUTPUT / name).unlink(missing_ok=True)
    return OUTPUT / name


def save(figure: Figure, name: str) -> None:
    figure.savefig(fresh(name), dpi=130)
    plt.close(figure)
    print(f"Drew {OUTPUT / name}")


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> None:
    """Text stands as it is; None is a path that was not reached."""
    cells = [
        [c if isinstance(c, str) else "none" if c is None else f"{c:.8g}" for c in row] for row in (headings, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print(f"\n{title}")
    for first, *rest in cells:
        print("  " + "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip())
