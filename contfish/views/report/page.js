// The diagrams of a report. Users' text enters the page as text nodes, and plotly's labels through `literal`.
"use strict";

const CONFIG = { displaylogo: false, responsive: true, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };
const INK = "#0072B2";
// Placed by the container, a legend gets a margin of its own, beneath that of the axis and its title.
const BENEATH = { orientation: "h", yref: "container", y: 0, yanchor: "bottom", x: 0, traceorder: "normal", maxheight: 0.5 };
const TWO_COLUMNS = { entrywidthmode: "fraction", entrywidth: 0.49, font: { size: 11 }, xref: "container" };
const DASHES = ["solid", "dash", "dot", "dashdot"];

// Plotly reads some HTML tags in its labels.
const literal = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const number = (value) => (value === null ? "" : String(Number(value.toPrecision(9))));
const column = (branch, name) => (Object.hasOwn(branch.columns, name) ? branch.columns[name] : branch.points.map(() => null));
// The lines of a quantity along a branch: itself or, for cycles, its extremes over time.
const heights = (branch, name) =>
  Object.hasOwn(branch.envelopes, name)
    ? branch.envelopes[name].map((up, i) => ({ up, title: `${i ? "greatest" : "least"} ${name}` }))
    : [{ up: column(branch, name), title: name }];
const axis = (name) => ({ title: { text: literal(name) }, zeroline: false, showline: true, automargin: true, exponentformat: "e" });

function element(parent, tag, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

function menu(parent, label, options, chosen, changed) {
  const select = element(element(parent, "label", "", label), "select");
  for (const [value, text] of options) element(select, "option", "", text).value = value;
  select.value = chosen;
  select.addEventListener("change", () => changed(select.value));
  return select;
}

const described = (point) => (point.mark ? `${point.label}: ${point.mark.name}` : point.label);

class Explorer {
  constructor(root, diagram) {
    Object.assign(this, { root, diagram, x: diagram.x, y: diagram.y, unfolded: new Set() });
    this.points = new Map(diagram.branches.flatMap((branch) => branch.points.map((point, index) => [point.label, { branch, point, index }])));
    element(root, "h3", "", diagram.title);
    element(root, "p", "hint", "Click or tap a point for its values, profiles, eigenvalues and the paths that lead to it.");
    const controls = element(root, "p", "controls");
    const names = Object.values(diagram.names).flat().map((name) => [name, name]);
    menu(controls, "Show", names, this.y, (name) => { this.y = name; this.draw(); });
    menu(controls, "against", names, this.x, (name) => { this.x = name; this.draw(); });
    const labels = [...this.points].map(([label, { point }]) => [label, described(point)]);
    this.chooser = menu(controls, "Point", labels, diagram.first, (label) => this.select(label));
    const overview = element(root, "div", "overview");
    this.plot = element(overview, "div", "diagram");
    this.facts = element(overview, "div", "facts");
    this.panels = element(root, "div", "panels");
    this.select(diagram.first);
    followPointer(this.plot, (label, nearby) => this.select(label, nearby));
  }

  traces(branch, indices, look) {
    const across = column(branch, this.x);
    return heights(branch, this.y).map(({ up, title }) => ({
      x: indices.map((i) => across[i]),
      y: indices.map((i) => up[i]),
      customdata: indices.map((i) => branch.points[i].label),
      text: indices.map((i) => literal(described(branch.points[i]))),
      hovertemplate: "%{text}<br>%{meta.x} = %{x:.7g}<br>%{meta.y} = %{y:.7g}<extra></extra>",
      meta: { x: literal(this.x), y: literal(title), isMarker: look.mode === "markers" },
      showlegend: false,
      ...look,
    }));
  }

  // Plotly's own range would make room for the ring, and so move every marker when another point is chosen.
  range(name) {
    const shown = (branch) => heights(branch, name).flatMap(({ up }) => up.filter((value, i) => value !== null && branch.inView[i]));
    const values = this.diagram.branches.flatMap(shown);
    const [low, high] = [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
    const room = 0.06 * (high - low > 1e-7 * Math.abs(high) ? high - low : Math.abs(high) || 1);
    return values.length ? [low - room, high + room] : [0, 1];
  }

  draw() {
    const lines = [];
    const marks = [];
    const [colours, dashes, symbols] = [new Map(), new Map(), new Map()];
    for (const branch of this.diagram.branches) {
      for (const { first, last, name, dash } of branch.stretches) {
        const indices = Array.from({ length: last - first + 1 }, (_, i) => first + i);
        const look = { mode: first === last ? "lines+markers" : "lines", line: { color: branch.colour, dash, width: 2.2 }, marker: { size: 5, color: branch.colour } };
        lines.push(...this.traces(branch, indices, { ...look, legendgroup: branch.name }));
        colours.set(branch.name, { mode: "lines", line: { color: branch.colour, width: 6 } });
        if (name) dashes.set(name, { mode: "lines", line: { color: "black", dash, width: 2 } });
      }
      branch.points.forEach(({ mark }, index) => {
        if (!mark) return;
        const marker = { symbol: mark.symbol, size: branch.kind === "states" ? 12 : 9, color: branch.kind === "states" ? branch.colour : "black" };
        marks.push(...this.traces(branch, [index], { mode: "markers", marker, legendgroup: mark.name }));
        symbols.set(mark.name, { mode: "markers", marker });
      });
    }
    const { branch, index } = this.chosen;
    const marker = { symbol: "circle-open", size: 22, color: "black", line: { width: 2 } };
    const rings = this.traces(branch, [index], { mode: "markers", marker, customdata: [] });
    const key = [...colours, ...[...dashes].sort(), ...symbols].map(([name, look]) => ({ x: [null], y: [null], name: literal(name), legendgroup: name, ...look }));
    const layout = {
      xaxis: { ...axis(this.x), range: this.range(this.x) },
      yaxis: { ...axis(this.y), range: this.range(this.y) },
      ...POINTER_LAYOUT,
      uirevision: `${this.x} ${this.y}`,
      legend: { ...BENEATH, ...(this.plot.clientWidth < 500 ? TWO_COLUMNS : {}) },
      margin: { t: 30, r: 10, b: 45, l: 50 },
    };
    // Quick clicks on two markers would count as a double click and rescale it. Its buttons undo a zoom.
    Plotly.react(this.plot, [...lines, ...marks, ...rings, ...key], layout, { ...CONFIG, doubleClick: false, showTips: false });
  }

  // `nearby` are the markers that lie so close that one of them may have been meant.
  select(label, nearby = []) {
    this.chosen = this.points.get(label);
    this.chooser.value = label;
    this.draw();
    this.listValues(nearby);
    for (const old of this.panels.querySelectorAll(".js-plotly-plot")) Plotly.purge(old);
    this.panels.replaceChildren();
    const { branch, point } = this.chosen;
    for (const line of point.profiles) {
      const title = `${line.name} at ${label}`;
      if (line.image) this.drawMap(title, line);
      else this.panel("profile", title, line.axis, line.name, [{ x: line.x, y: line.y, mode: "lines", line: { color: INK } }]);
    }
    if (point.spectrum) this.drawSpectrum(point.spectrum, branch.omitted);
    this.drawPaths(point.paths);
  }

  listValues(nearby) {
    const { branch, point, index } = this.chosen;
    this.facts.replaceChildren();
    element(this.facts, "h4", "", `${point.label}: ${point.mark?.name ?? point.kind}`);
    const list = (parent, names) => {
      const body = element(element(parent, "table"), "tbody");
      for (const name of names) {
        const value = column(branch, name)[index];
        if (value === null) continue;
        const row = element(body, "tr");
        element(row, "td", "", name);
        element(row, "td", "", name === "error" ? value.toExponential(1) : number(value)).style.textAlign = "right";
      }
    };
    const { main, other, fixed } = this.diagram.names;
    list(this.facts, new Set([...main, this.x, this.y]));
    if (main.includes("value") && main.includes("defect")) element(this.facts, "p", "hint", "The value is that of staying here.");
    const others = nearby.filter((label) => label !== point.label);
    if (others.length) element(this.facts, "p", "hint", "Also at this place:");
    for (const label of others) {
      const button = element(element(this.facts, "p", "nearby"), "button", "label", described(this.points.get(label).point));
      button.addEventListener("click", () => this.select(label, nearby));
    }
    for (const [title, names] of [["Other values", other], ["Parameters that are held fixed", fixed]]) {
      if (!names.length) continue;
      const details = element(this.facts, "details");
      element(details, "summary", "", title);
      list(details, names);
      details.open = this.unfolded.has(title);
      details.addEventListener("toggle", () => (details.open ? this.unfolded.add(title) : this.unfolded.delete(title)));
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

  drawSpectrum(spectrum, omitted) {
    const { dots, across, layout } = spectrum.name === "multipliers" ? aroundUnitCircle(spectrum) : aroundImaginaryAxis(spectrum);
    const look = { mode: "markers", marker: { color: INK, size: 7 }, hovertemplate: "%{text}<extra></extra>" };
    this.panel("spectrum", spectrum.name, across, "imaginary part", [{ ...dots, ...look }], layout);
    const words = element(this.panels, "aside", "deciding");
    const border = spectrum.name === "multipliers" ? "the unit circle" : "the imaginary axis";
    element(words, "p", "", `The ${spectrum.name} nearest to ${border}:`);
    const body = element(element(words, "table"), "tbody");
    for (const cells of deciding(spectrum)) {
      const row = element(body, "tr");
      for (const cell of cells) element(row, "td", "", cell);
    }
    if (omitted) element(words, "p", "hint", omitted);
  }

  drawPaths(labels) {
    const paths = labels.map((label) => ({ label, ...this.diagram.paths[label] }));
    paths[0]?.lines.forEach(({ name }) => {
      const traces = paths.map(({ label, value, standing, lines }, i) => ({
        x: lines.find((line) => line.name === name)?.x,
        y: lines.find((line) => line.name === name)?.y,
        mode: "lines",
        line: { color: INK, dash: DASHES[i % DASHES.length] },
        name: literal([label, value === null ? "" : `value ${Number(value.toPrecision(7))}`, standing].filter(Boolean).join(", ")),
      }));
      this.panel("path", `${name} on the way here`, "t", name, traces, { showlegend: true, legend: BENEATH });
    });
  }

  panel(kind, title, across, up, traces, extra = {}) {
    const layout = {
      title: { text: literal(title), font: { size: 13 } },
      showlegend: false,
      margin: { t: 35, r: 15, b: 45, l: 55 },
      dragmode: POINTER_LAYOUT.dragmode,
      ...extra,
      xaxis: { ...axis(across), ...extra.xaxis },
      yaxis: { ...axis(up), ...extra.yaxis },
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
