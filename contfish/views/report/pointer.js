// Which point of a diagram a mouse, a pen or a finger means.
// Plotly's own choice prefers a line's own points to a marker that lies among them, so it is switched off.
"use strict";

// A finger that moves over a plot scrolls the page. The plot's buttons still zoom and pan.
const POINTER_LAYOUT = { hovermode: "closest", dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom" };
// In pixels: how near a marker beats any plain point, how near anything must be, and how far a click may slip.
const REACH = { mouse: { marker: 8, any: 20, slip: 4 }, touch: { marker: 18, any: 30, slip: 10 } };

const reachOf = (event) => (event.pointerType === "touch" ? REACH.touch : REACH.mouse);

// The points that the event may mean, the likeliest first. Each has its trace's `curveNumber` and its `pointNumber`.
function pointsAt(plot, event) {
  const box = plot.querySelector(".nsewdrag").getBoundingClientRect();
  const [[left, right], [bottom, top]] = [plot.layout.xaxis.range, plot.layout.yaxis.range];
  const found = plot.data.flatMap((trace, curveNumber) =>
    (trace.visible === "legendonly" ? [] : trace.customdata ?? []).flatMap((label, pointNumber) => {
      const [x, y] = [trace.x[pointNumber], trace.y[pointNumber]];
      const [across, down] = [(x - left) / (right - left), (top - y) / (top - bottom)];
      if (x === null || y === null || Math.max(Math.abs(across - 0.5), Math.abs(down - 0.5)) > 0.5 + 1e-9) return [];
      const distance = Math.hypot(box.left + across * box.width - event.clientX, box.top + down * box.height - event.clientY);
      const isHit = trace.meta.isMarker && distance <= reachOf(event).marker;
      return distance <= reachOf(event).any ? [{ label, curveNumber, pointNumber, distance, isHit }] : [];
    }),
  );
  return found.sort((a, b) => b.isHit - a.isHit || a.distance - b.distance);
}

// Name the point under the pointer. On a click or a tap, call `choose` with its label and those of the markers there.
function followPointer(plot, choose) {
  const isOverData = (event) => event.target.classList.contains("nsewdrag");
  let pressed = null;
  plot.addEventListener("pointermove", (event) => {
    const [point] = isOverData(event) && !event.buttons ? pointsAt(plot, event) : [];
    if (point) Plotly.Fx.hover(plot, [{ curveNumber: point.curveNumber, pointNumber: point.pointNumber }]);
    else Plotly.Fx.unhover(plot);
  });
  // Plotly must neither hover by itself, nor drop a call of ours in favour of a later one of its own.
  plot.on("plotly_beforehover", () => false);
  for (const kind of ["mousemove", "mouseover"]) {
    plot.addEventListener(kind, (event) => isOverData(event) && !event.buttons && event.stopPropagation(), true);
  }
  plot.addEventListener("pointerdown", (event) => {
    pressed = isOverData(event) && event.button === 0 ? event : null;
  });
  // While a button is down, plotly covers the whole page.
  window.addEventListener("pointerup", (event) => {
    const isClick = pressed && Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) <= reachOf(event).slip;
    const points = isClick ? pointsAt(plot, pressed) : [];
    pressed = null;
    if (points.length) choose(points[0].label, points.filter((point) => point.isHit).map((point) => point.label));
  });
}
