// The explorer page. Arrays are flat in the order of `axes`: the sliders, then y, then x.
"use strict";
const byId = (id) => document.getElementById(id);
const content = JSON.parse(byId("content").textContent);
const { axes, heatMap, gaps } = content;
const [X, Y] = [axes.length - 1, axes.length - 2];
const OPTIONS = { responsive: true, displaylogo: false, showSendToCloud: false };

const unpack = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const flags = unpack(content.status);
const arrays = {};
const spelled = (value) => (typeof value === "number" ? String(+value.toPrecision(6)) : value);
const units = new Map(content.units);
const withUnit = (name) => (units.has(name) ? `${name} (${units.get(name)})` : name);
// plotly reads some HTML in its labels.
const plain = (text) => text.replace(/[&<>]/g, (letter) => `&#${letter.charCodeAt(0)};`);
const ticks = (i) => axes[i].values.map((value) => (typeof value === "string" ? plain(value) : value));
const CURVES = axes.findIndex(({ name }) => name === content.curves);

let variable = content.variable;
const point = axes.map((axis, i) => (i >= X - heatMap ? axis.values.length >> 1 : 0));

// The variable's logarithmic scale, if that is switched on.
const logScale = () => (content.scales[variable]?.on ? content.scales[variable] : null);

// As `Precision.at` in Python.
const boundAt = ({ absolute, relative, floor }, value) =>
  Math.min(absolute, relative * Math.max(Math.abs(value), floor));

// A value without the digits that its tolerance leaves open. Above the floor, it keeps at least one.
function known(value) {
  if (value === null) return null;
  const precision = content.errors[variable];
  // The logarithm of a power of 10 may be a rounding too large.
  const last = Math.ceil(Math.log10(boundAt(precision, value)) - 1e-9);
  const first = Math.abs(value) > precision.floor ? Math.floor(Math.log10(Math.abs(value))) : last;
  const unit = 10 ** Math.min(first, last);
  return unit > 0 ? Math.round(value / unit) * unit + 0 : value;
}

function values() {
  arrays[variable] ??= new Float64Array(unpack(content.variables[variable]).buffer);
  return arrays[variable];
}

// The value at `indices`, or null and the position in `gaps` of the reason why it has none.
function cell(indices) {
  const at = indices.reduce((sum, index, i) => sum * axes[i].values.length + index, 0);
  const value = values()[at];
  const gap = content.reasons[flags[at]] ?? (Number.isFinite(value) ? null : Number.isNaN(value) ? 2 : 3);
  return { value: gap === null ? value : null, gap };
}

const moved = (indices, axis, index) => indices.map((old, i) => (i === axis ? index : old));
const along = (axis, from) => axes[axis].values.map((_, index) => cell(moved(from, axis, index)));

// The range of some values, widened until their error is too small to show. Null if there are none.
function ends(some) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of some) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return null;
  const least = boundAt(content.leastSpans[variable], Math.max(-low, high));
  const extra = Math.max(least - (high - low), 0) / 2;
  return { low: low - extra, high: high + extra, changesSign: low < 0 && high > 0 };
}

// One colour scale for every position of the sliders.
function colourScale() {
  const log = logScale();
  if (log) return { colorscale: "Viridis", zmin: Math.log10(log.low), zmax: Math.log10(log.high) };
  const { low, high, changesSign } = ends(values()) ?? {};
  if (changesSign) {
    const reach = Math.max(-low, high);
    return { colorscale: "RdBu", zmin: -reach, zmax: reach };
  }
  return { colorscale: "Viridis", zmin: low < high ? low : 0, zmax: low < high ? high : 1 };
}

function axisLayout(i) {
  const { name, scale, values } = axes[i];
  const layout = { title: { text: plain(withUnit(name)) }, type: scale, zeroline: false, automargin: true };
  const decades = Math.log10(values.at(-1) / values[0]);
  if (scale === "log" && decades > 0.7 && decades < 3) {
    Object.assign(layout, { dtick: "D2", minorloglabels: "complete" });
  }
  return layout;
}

function drawMap() {
  const rows = axes[Y].values.map((_, index) => along(X, moved(point, Y, index)));
  const where = `${plain(axes[X].name)} = %{x}<br>${plain(axes[Y].name)} = %{y}<br>`;
  const grid = { type: "heatmap", x: ticks(X), y: ticks(Y), hoverongaps: false };
  const log = logScale();
  const height = (value) => (log && value !== null ? Math.log10(Math.max(value, log.low)) : value);
  const traces = [{
    ...grid,
    ...colourScale(),
    z: rows.map((row) => row.map(({ value }) => height(value))),
    customdata: rows.map((row) => row.map(({ value }) => known(value))),
    colorbar: {
      title: { text: (log ? "log<sub>10</sub> " : "") + plain(withUnit(variable)), side: "right" },
      thickness: 14,
    },
    hovertemplate: `${where}${plain(variable)} = %{customdata:.6~g}<extra></extra>`,
  }];
  gaps.forEach(([reason, colour], kind) => {
    if (!rows.some((row) => row.some(({ gap }) => gap === kind))) return;
    traces.push({
      ...grid,
      z: rows.map((row) => row.map(({ gap }) => (gap === kind ? 1 : null))),
      colorscale: [[0, colour], [1, colour]],
      showscale: false,
      name: reason,
      hovertemplate: `${where}${reason}<extra></extra>`,
    });
  });
  const layout = { xaxis: axisLayout(X), yaxis: axisLayout(Y), margin: { t: 30, l: 60, b: 50 } };
  explainGaps(traces.slice(1).map((trace) => trace.name));
  return Plotly.react("map", traces, { ...layout, shapes: crosshair(), uirevision: 1 }, OPTIONS);
}

function explainGaps(reasons) {
  const keys = gaps.filter(([reason]) => reasons.includes(reason)).map(([reason, colour]) => {
    const key = Object.assign(document.createElement("span"), { textContent: reason });
    key.style.borderColor = colour;
    return key;
  });
  byId("gaps").replaceChildren(...keys);
}

function crosshair() {
  const [x, y] = [X, Y].map((i) => ticks(i)[point[i]]);
  const line = { color: "white", width: 1, dash: "dot" };
  return [
    { type: "line", line, x0: x, x1: x, yref: "paper", y0: 0, y1: 1 },
    { type: "line", line, y0: y, y1: y, xref: "paper", x0: 0, x1: 1 },
  ];
}

// The curve through the point, or if countings or types have a slider one curve for each of them.
function curves(axis, trace) {
  const through = (from) => along(axis, from).map(({ value }) => value);
  if (CURVES < 0) {
    return [{ ...trace, y: through(point), line: { color: "#0072b2" } }];
  }
  return ticks(CURVES).map((name, index) => ({
    ...trace,
    y: through(moved(point, CURVES, index)),
    line: { color: content.colours[index % content.colours.length] },
    name,
    showlegend: axis === X,
    hovertemplate: "%{x}, %{customdata:.6~g}<extra>%{fullData.name}</extra>",
  }));
}

function valueAxis(shown) {
  const [log, range] = [logScale(), ends(shown)];
  const layout = { title: { text: plain(withUnit(variable)) }, automargin: true, exponentformat: "e" };
  const include = range ? [range.low, range.high] : [];
  if (!log) return { ...layout, type: "linear", autorangeoptions: { include } };
  const clipmin = log.low / 2;
  const above = include.map((end) => Math.max(end, clipmin));
  return { ...layout, type: "log", autorangeoptions: { clipmin, include: above } };
}

function drawCurve(id, axis) {
  const cells = along(axis, point);
  const x = ticks(axis);
  const hovertemplate = "%{x}, %{customdata:.6~g}<extra></extra>";
  const failed = x.filter((_, index) => cells[index].gap === 0);
  const mode = x.length <= 30 ? "lines+markers" : "lines";
  const lines = curves(axis, { x, mode, hovertemplate });
  const traces = [
    ...lines,
    { x: [x[point[axis]]], y: [cell(point).value], marker: { color: "#d55e00" }, hovertemplate },
    {
      x: failed,
      y: failed.map(() => 0),
      yaxis: "y2",
      mode: "markers",
      marker: { symbol: "x", color: gaps[0][1] },
      hovertemplate: `%{x}: ${gaps[0][0]}<extra></extra>`,
    },
  ];
  const complete = (trace) => ({ showlegend: false, customdata: trace.y.map(known), ...trace });
  return Plotly.react(id, traces.map(complete), {
    xaxis: axisLayout(axis),
    yaxis: valueAxis(lines.flatMap(({ y }) => y)),
    yaxis2: { overlaying: "y", range: [-0.03, 1], visible: false, fixedrange: true },
    legend: { orientation: "h", yanchor: "bottom", y: 1 },
    margin: { t: 30, l: 60, r: 10, b: 50 },
  }, OPTIONS);
}

function drawPoint() {
  const { value, gap } = cell(point);
  const where = axes.map((axis, i) => `${axis.name} = ${spelled(axis.values[point[i]])}`);
  const what = `${variable} ${gap === null ? `= ${spelled(known(value))}` : `is ${gaps[gap][0]}`}`;
  byId("point").textContent = where.length ? `${what} at ${where.join(", ")}` : what;
  return Promise.all([X >= 0 && drawCurve("along-x", X), heatMap && drawCurve("along-y", Y)]);
}

function draw() {
  Object.assign(byId("log"), { disabled: !content.scales[variable], checked: Boolean(logScale()) });
  byId("floor").textContent = logScale()?.note ?? "";
  return Promise.all([heatMap && drawMap(), drawPoint()]);
}

function addSlider(axis, i) {
  const label = document.createElement("label");
  const slider = document.createElement("input");
  const shown = document.createElement("output");
  Object.assign(slider, { type: "range", name: axis.name, max: axis.values.length - 1, value: 0 });
  shown.textContent = spelled(axis.values[0]);
  slider.addEventListener("input", () => {
    point[i] = slider.valueAsNumber;
    shown.textContent = spelled(axis.values[point[i]]);
    draw();
  });
  label.append(withUnit(axis.name), slider, shown);
  byId("controls").append(label);
}

function listen() {
  if (heatMap) {
    byId("map").on("plotly_click", ({ points }) => {
      [point[Y], point[X]] = points[0].pointIndex;
      Plotly.relayout("map", { shapes: crosshair() });
      drawPoint();
    });
  }
  for (const [id, axis] of [["along-x", X], ["along-y", Y]]) {
    byId(id).on?.("plotly_click", ({ points }) => {
      point[axis] = Math.max(ticks(axis).indexOf(points[0].x), 0);
      draw();
    });
  }
  document.body.dataset.ready = "true";
}

for (const [name, description] of Object.entries(content.descriptions)) {
  byId("variable").add(new Option(`${name}: ${description}`, name, false, name === variable));
}
byId("variable").addEventListener("change", (event) => {
  variable = event.target.value;
  draw();
});
byId("log").addEventListener("change", (event) => {
  content.scales[variable].on = event.target.checked;
  draw();
});
axes.slice(0, Math.max(X - heatMap, 0)).forEach(addSlider);
if (!heatMap) byId("map").hidden = byId("along-y").hidden = true;
if (X < 0) byId("plots").style.display = byId("hint").style.display = "none";
draw().then(listen);
