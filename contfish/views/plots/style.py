"""How names, stability and events look, the same in every picture."""

import re
from collections.abc import Collection
from typing import Any

from contfish.records import PointKind, PointRecord
from contfish.views.stability import Stability, criticality

Style = dict[str, Any]

# Okabe and Ito's colours, which stay apart in the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F", "#332288")

_MARKERS = "os^Dv<>ph"

_DASHES = ("-", "--", ":", "-.", (0, (5, 1.5, 1, 1.5, 1, 1.5)), (0, (1, 3)))

_EVENTS: dict[str, tuple[str, Any, float]] = {
    PointKind.AT: ("requested point", "x", 6),
    PointKind.FOLD: ("fold", "o", 5.5),
    PointKind.BRANCH: ("branch point", "s", 5.5),
    PointKind.HOPF: ("Hopf", "D", 5.5),
    PointKind.CUSP: ("cusp", "^", 7),
    PointKind.BOGDANOV_TAKENS: ("Bogdanov–Takens", "*", 10),
    PointKind.BAUTIN: ("Bautin", "p", 7.5),
    PointKind.ZERO_HOPF: ("zero–Hopf", "<", 7),
    PointKind.DOUBLE_HOPF: ("double Hopf", ">", 7),
    PointKind.PERIOD_DOUBLING: ("period doubling", "v", 7),
    PointKind.TORUS: ("torus", "P", 7),
    PointKind.CYCLE_FOLD: ("fold of cycles", "o", 5.5),
    PointKind.RESONANCE_1_1: ("1:1 resonance", "1", 10),
    PointKind.RESONANCE_1_2: ("1:2 resonance", "2", 10),
    PointKind.RESONANCE_1_3: ("1:3 resonance", "3", 10),
    PointKind.RESONANCE_1_4: ("1:4 resonance", "4", 10),
    PointKind.GENERALIZED_FLIP: ("generalized flip", "H", 7),
    PointKind.FOLD_FLIP: ("fold–flip", "d", 7),
    PointKind.FOLD_TORUS: ("fold–torus", "X", 7),
    PointKind.FLIP_TORUS: ("flip–torus", "8", 7),
    PointKind.DOUBLE_TORUS: ("double torus", "+", 9),
    PointKind.NEUTRAL_SADDLE: ("neutral saddle", (4, 1, 0), 10),
    PointKind.BELYAKOV: ("Belyakov", (6, 1, 0), 9),
    PointKind.CONSTRAINT: ("constraint", "|", 10),
    PointKind.SKIBA: ("Skiba point", "o", 5.5),
    PointKind.THRESHOLD: ("threshold", "s", 5.5),
}

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|chi|psi|omega"
    "|Gamma|Delta|Theta|Lambda|Xi|Sigma|Phi|Psi|Omega"
)
_SYMBOL = re.compile(rf"({_GREEK.pattern}|[A-Za-z])(?:_([A-Za-z0-9]+)|([0-9]+))?")
_PARTS = {
    "left": "{} at the left end",
    "right": "{} at the right end",
    "min": "min {}",
    "max": "max {}",
    "end": "{} at the last saddle",
}


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def identity(index: int, count: int) -> Style:
    """What tells one of `count` lines from the others: its colour and, for print in grey, a few open markers."""
    if count == 1:
        return {"color": colour(index)}
    spacing = (0.03 + 0.17 * index / count, 0.2)
    marks = {"marker": marker(index), "markevery": spacing, "markersize": 5, "markerfacecolor": "white"}
    return {"color": colour(index), **marks}


def line_style(stability: Stability | None) -> Style:
    """Solid and bold where the count is 0, with lighter dashes as it grows."""
    count = stability.count if stability else 0
    return {"linestyle": _DASHES[min(count, len(_DASHES) - 1)], "linewidth": 1.3 if count else 1.8}


def dot_style(stability: Stability | None, ink: Any) -> Style:
    """A steady state on its own: filled where the count is 0, and else open."""
    fill = "white" if stability and stability.count else ink
    return {"linestyle": "none", "marker": "o", "markersize": 7, "color": ink, "markerfacecolor": fill}


def event_name(kind: str) -> str:
    return _EVENTS[kind][0] if kind in _EVENTS else kind


def event_style(event: PointRecord, ink: Any = "black") -> Style:
    """The marker of an event, with its name as the label. A subcritical Hopf point is open."""
    name, marker, size = _EVENTS.get(event.kind, (event.kind, "h", 6))
    return {
        "label": f"{criticality(event)} {name}".strip(),
        "linestyle": "none",
        "marker": marker,
        "markersize": size,
        "color": ink,
        "markerfacecolor": "white" if criticality(event) == "subcritical" else ink,
        "zorder": 3,
    }


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as a formula."""
    return text.replace("$", r"\$")


def symbol(name: str) -> str:
    """Typeset a name such as `rho`, `v1` or `lambda_v`. Words stay as they are."""
    match = _SYMBOL.fullmatch(name)
    if not match:
        return literal(name)
    letter, index = (
        f"\\{part}" if part and _GREEK.fullmatch(part) else part for part in (match[1], match[2] or match[3])
    )
    return f"${letter}_{{{index}}}$" if index else f"${letter}$"


def axis_label(name: str, among: Collection[str] = ()) -> str:
    """Say what a value is. Whether it is a mean shows in the values that it is `among`."""
    quantity, _, part = name.partition(".")
    if any(other.endswith(".boundary") for other in among) and part not in ("min", "max"):
        is_mean = part or f"{name}.max" in among
        return f"mean {symbol(quantity)}{f' on {literal(part)}' * bool(part)}" if is_mean else symbol(name)
    if part:
        return _PARTS.get(part, "{} ({})").format(symbol(quantity), literal(part))
    is_mean = f"{name}.left" in among and f"{name}.right" in among
    return f"mean {symbol(name)}" if is_mean else symbol(name)
