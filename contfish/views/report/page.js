// The diagrams of a report. Users' text enters the page as text nodes, and plotly's labels through `literal`.
"use strict";

const CONFIG = { displaylogo: false, responsive: true, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };
const INK = "#0072B2";
const DASHES = ["solid", "dash", "dot", "dashdot"];

// Plotly reads some HTML tags in its labels.
const literal = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const number = (value) => (value === null ? "" : String(Number(value.toPrecision(9))));
const column = (branch, name) => (Object.hasOwn(branch.columns, name) ? branch.columns[name] : branch.points.map(() => null));
const axis = (name) => ({ title: { text: literal(name) }, zeroline: false, showline: true, automargin: true, exponentformat: "e" });

function element(parent, tag, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

function menu(parent, label, options, chosen, changed) {
  const select = element(element(parent, "label", "", label), "select");
  for (const option of options) element(select, "option", "", option);
  select.value = chosen;
  select.addEventListener("change", () => changed(select.value));
  return select;
}

class Explorer {
  constructor(root, diagram) {
    Object.assign(this, { root, diagram, x: diagram.x, y: diagram.y });
    this.points = new Map(diagram.branches.flatMap((branch) => branch.points.map((point, index) => [point.label, { branch, point, index }])));
    element(root, "h3", "", diagram.title);
    element(root, "p", "hint", "Click a point for its values, profiles, eigenvalues and the paths that lead to it.");
    const controls = element(root, "p");
    menu(controls, "Show", diagram.names, this.y, (name) => { this.y = name; this.draw(); });
    menu(controls, "against", diagram.names, this.x, (name) => { this.x = name; this.draw(); });
    const all = [...this.points.values()].map(({ point }) => point);
    const first = all.find((point) => point.paths.length) ?? all.find((point) => point.mark) ?? all[0];
    this.chooser = menu(controls, "Point", [...this.points.keys()], first.label, (label) => this.select(label));
    const overview = element(root, "div", "overview");
    this.plot = element(overview, "div", "diagram");
    this.facts = element(overview, "div", "facts");
    this.panels = element(root, "div", "panels");
    this.select(first.label);
    this.plot.on("plotly_click", (event) => this.select(event.points[0].customdata));
  }

  trace(branch, indices, look) {
    const [across, up] = [column(branch, this.x), column(branch, this.y)];
    return {
      x: indices.map((i) => across[i]),
      y: indices.map((i) => up[i]),
      customdata: indices.map((i) => branch.points[i].label),
      text: indices.map((i) => literal(branch.points[i].label)),
      hovertemplate: "%{text}<br>%{x:.7g}, %{y:.7g}<extra></extra>",
      ...look,
    };
  }

  draw() {
    const lines = [];
    const marks = [];
    const named = new Set();
    const legend = (name) => ({ name: literal(name), legendgroup: name, showlegend: !named.has(name) && Boolean(named.add(name)) });
    for (const branch of this.diagram.branches) {
      for (const { first, last, name, dash } of branch.stretches) {
        const indices = Array.from({ length: last - first + 1 }, (_, i) => first + i);
        const look = { mode: "lines+markers", line: { color: branch.colour, dash, width: 2.2 }, marker: { size: 3, color: branch.colour } };
        lines.push(this.trace(branch, indices, { ...look, ...legend(`${branch.label}, ${name}`) }));
      }
      branch.points.forEach(({ mark }, index) => {
        if (!mark) return;
        const marker = { symbol: mark.symbol, size: branch.kind === "states" ? 12 : 9, color: branch.kind === "states" ? branch.colour : "black" };
        marks.push(this.trace(branch, [index], { mode: "markers", marker, ...legend(mark.name) }));
      });
    }
    const { branch, index } = this.chosen;
    const marker = { symbol: "circle-open", size: 22, color: "black", line: { width: 2 } };
    const ring = this.trace(branch, [index], { mode: "markers", marker, showlegend: false, hoverinfo: "skip", hovertemplate: null });
    const layout = {
      xaxis: axis(this.x),
      yaxis: axis(this.y),
      hovermode: "closest",
      uirevision: `${this.x} ${this.y}`,
      legend: { orientation: "h", y: -0.17 },
      margin: { t: 30, r: 10, b: 50, l: 60 },
    };
    Plotly.react(this.plot, [...lines, ...marks, ring], layout, CONFIG);
  }

  select(label) {
    this.chosen = this.points.get(label);
    this.chooser.value = label;
    this.draw();
    this.listValues();
    for (const old of this.panels.children) Plotly.purge(old);
    this.panels.replaceChildren();
    const { point } = this.chosen;
    for (const line of point.profiles) {
      const title = `${line.name} at ${label}`;
      if (line.image) this.drawMap(title, line);
      else this.panel("profile", title, line.axis, line.name, [{ x: line.x, y: line.y, mode: "lines", line: { color: INK } }]);
    }
    if (point.spectrum) this.drawSpectrum(point.spectrum);
    this.drawPaths(point.paths);
  }

  listValues() {
    const { branch, point, index } = this.chosen;
    this.facts.replaceChildren();
    element(this.facts, "h4", "", `${point.label}: ${point.mark?.name ?? point.kind}`);
    const body = element(element(this.facts, "table"), "tbody");
    const leading = [this.x, this.y, "value", "defect", "unstable", "period"];
    for (const name of new Set([...leading, ...Object.keys(branch.columns)])) {
      const value = column(branch, name)[index];
      if (value === null) continue;
      const row = element(body, "tr");
      element(row, "td", "", name);
      element(row, "td", "", name === "error" ? value.toExponential(1) : number(value)).style.textAlign = "right";
    }
  }

  drawMap(title, { image, box: [across, up], range: [cmin, cmax], axes, caption, toScale }) {
    const marker = { color: [cmin], cmin, cmax, colorscale: "Viridis", showscale: true, colorbar: { thickness: 10, exponentformat: "e" } };
    const colourBar = { x: [null], y: [null], mode: "markers", marker };
    const side = (range, name) => ({ ...axis(name ?? ""), range, visible: Boolean(name), showgrid: false, constrain: "domain" });
    this.panel("map", caption ? `${title}, ${caption}` : title, "", "", [colourBar], {
      xaxis: side(across, axes[0]),
      yaxis: { ...side(up, axes[1]), scaleanchor: toScale ? "x" : false },
      images: [{ source: image, xref: "x", yref: "y", x: across[0], y: up[1], sizex: across[1] - across[0], sizey: up[1] - up[0], sizing: "stretch" }],
    });
  }

  drawSpectrum({ name, real, imaginary }) {
    const line = { color: "#777", width: 1, dash: "dot" };
    const critical = name === "multipliers"
      ? { type: "circle", x0: -1, x1: 1, y0: -1, y1: 1, line }
      : { type: "line", x0: 0, x1: 0, y0: 0, y1: 1, yref: "paper", line };
    const dots = { x: real, y: imaginary, mode: "markers", marker: { color: INK, size: 7 } };
    this.panel("spectrum", `leading ${name}`, "real part", "imaginary part", [dots], { shapes: [critical] });
  }

  drawPaths(labels) {
    const paths = labels.map((label) => ({ label, ...this.diagram.paths[label] }));
    paths[0]?.lines.forEach(({ name }, quantity) => {
      const traces = paths.map(({ label, value, lines }, i) => ({
        x: lines[quantity].x,
        y: lines[quantity].y,
        mode: "lines",
        line: { color: INK, dash: DASHES[i % DASHES.length] },
        name: literal(value === null ? label : `${label}, value ${Number(value.toPrecision(7))}`),
      }));
      this.panel("path", `${name} on the way here`, "t", name, traces, { showlegend: true, legend: { x: 1, y: 1, xanchor: "right", bgcolor: "#ffffffb0" } });
    });
  }

  panel(kind, title, across, up, traces, extra = {}) {
    const layout = {
      title: { text: literal(title), font: { size: 13 } },
      xaxis: axis(across),
      yaxis: axis(up),
      showlegend: false,
      margin: { t: 35, r: 15, b: 45, l: 55 },
      ...extra,
    };
    Plotly.newPlot(element(this.panels, "div", kind), traces, layout, { ...CONFIG, displayModeBar: false });
  }
}

const diagrams = JSON.parse(document.getElementById("diagrams").textContent);
const explorers = [...document.querySelectorAll(".explorer")].map((root) => new Explorer(root, diagrams[root.dataset.diagram]));

// A point's label in a table leads to that point in its diagram.
for (const cell of document.querySelectorAll("section > table td")) {
  const label = cell.textContent;
  const explorer = explorers.find((each) => each.points.has(label));
  if (!explorer) continue;
  cell.replaceChildren();
  element(cell, "button", "label", label).addEventListener("click", () => {
    explorer.select(label);
    explorer.root.scrollIntoView();
  });
}
