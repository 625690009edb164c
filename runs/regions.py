"""The catalogue's models in two and three dimensions: each one's best steady state, and a path to it."""

import sys

from reporting import fresh, save, table

import contfish as cf

STARTS = {
    "coastal_island": {"v": 1},
    "coastal_lake": {"v": 1.5},
    "coastal_reserve": {"v": 1},
    "shallow_lake_shore": {"P": 0.6},
    "advertising_regions": None,
    "coastal_box": {"v": 1},
}
RADIAL = "coastal_island, by its radial equation", 89.892617, "", 118.12399, ""


def main(names: list[str]) -> None:
    rows = []
    for name in names:
        file = fresh(f"{name}.h5")
        state = cf.steady_states(cf.load(name), file=file)[0]
        path = cf.canonical_path(state, STARTS[name], check=True, file=file)
        rows.append((name, state.value, f"{state.error:.0e}", path.value, f"{path.error:.0e}"))
        save(state.plot(), f"{name}.png")
        save(path.plot(), f"{name}_path.png")
    table("Regions", ["", "steady value", "error", "path's value", "error"], [*rows, RADIAL])


if __name__ == "__main__":
    main(sys.argv[1:] or [*STARTS])
