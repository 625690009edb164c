"""Maps as small images. A page that held each point's samples would be many times as large."""

import base64
import io
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib import colormaps
from PIL import Image, ImageDraw

from contfish.views import quantities
from contfish.views.region.scenes import Scene, telling
from contfish.views.region.tiling import Tiling

PIXELS = 260
"""Along the longer side."""

_LEVELS = 64
_GROUND, _INK, _CLEAR = range(_LEVELS, _LEVELS + 3)
_PALETTE = [*colormaps["viridis"](np.linspace(0, 1, _LEVELS), bytes=True)[:, :3].ravel().tolist(), *[233] * 3, *[0] * 3]


def raster(tiling: Tiling, samples: np.ndarray) -> dict[str, Any]:
    """The `image`, the `box` that it fills, and the `range` of its colours."""
    scene, (low, high) = telling(tiling, samples), quantities.span(samples)
    ground, corners, weights = _pixels(scene)
    values = (scene.values(tiling.spread(samples))[corners] * weights).sum(axis=1)
    levels = np.clip((values - low) / (high - low) * _LEVELS, 0, _LEVELS - 1)
    pixels = ground.copy()
    pixels[ground == _GROUND] = np.where(np.isfinite(values), levels, _GROUND)
    image = Image.fromarray(pixels[::-1].copy())
    image.putpalette([*_PALETTE, 255, 255, 255])
    image.save(file := io.BytesIO(), "png", transparency=_CLEAR)
    return {
        "image": "data:image/png;base64," + base64.b64encode(file.getvalue()).decode(),
        "box": np.column_stack([scene.points.min(axis=0), scene.points.max(axis=0)]),
        "range": [low, high],
        "axes": scene.axes,
        "caption": scene.caption,
        "toScale": scene.is_to_scale,
    }


@lru_cache(maxsize=8)
def _pixels(scene: Scene) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The outlined scene; and for each pixel of its ground, the points around it and their weights."""
    low, extent = scene.points.min(axis=0), np.ptp(scene.points, axis=0)
    size = np.ceil(PIXELS * (extent / extent.max() if scene.is_to_scale else np.array([1, 0.6]))).astype(int)
    points, lines = ((each - low) / extent * (size - 1) for each in (scene.points, scene.lines))
    sides = points[scene.triangles[:, 1:]] - points[scene.triangles[:, :1]]
    triangles = scene.triangles[np.abs(np.linalg.det(sides)) > 1e-6]
    canvas = Image.new("I", tuple(size.tolist()), -1)
    pen = ImageDraw.Draw(canvas)
    for index, corners in enumerate(np.rint(points[triangles]).reshape(-1, 6).tolist()):
        pen.polygon(corners, index)
    for ends in np.rint(lines).reshape(-1, 4).tolist():
        pen.line(ends, -2)
    owners = np.asarray(canvas)
    rows, columns = np.nonzero(owners >= 0)
    around = triangles[owners[rows, columns]]
    system = np.concatenate([points[around].swapaxes(1, 2), np.ones((len(around), 1, 3))], axis=1)
    weights = np.linalg.solve(system, np.column_stack([columns, rows, np.ones(len(rows))])[..., None])[..., 0].clip(0)
    ground = np.select([owners >= 0, owners == -2], [_GROUND, _INK], _CLEAR).astype(np.uint8)
    return ground, around, weights / weights.sum(axis=1, keepdims=True)
