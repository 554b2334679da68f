// Drawing the view, and what clicks and keys on the plots do to it.
const FONT_SIZE = 12;
const WIDE = 900; // pixels from which the curves stand beside a map, as in page.html
const IS_TOUCHED = matchMedia("(pointer: coarse)").matches;

// `axes` are those along its sides, and `spanned` all that it shows several values of.
const curvesAlong = (role) => ({
  id: `along-${role}`,
  axes: () => [view[role]],
  spanned: () => [view[role], view.lines],
  figure: (size) => curveFigure(view[role], size),
  height: () => (view.y ? 330 : innerWidth < WIDE ? 400 : 480) + drugsUnder(view[role]).length * STRIP * FONT_SIZE,
});
const MAP = {
  id: "map",
  axes: () => [view.x, view.y],
  spanned: () => [view.x, view.y],
  figure: mapFigure,
  height: () => (innerWidth < WIDE ? 460 : 680),
};
const PLOTS = [MAP, curvesAlong("x"), curvesAlong("y")];

function readout() {
  const { table, place } = view;
  const { value, kind, band, missing } = cellAt(table, flatIndex(table, place));
  const spell = (number) => withUnit(spelled(known(table, number)), table.unit);
  const name = nameOf(table);
  const what = kind === NO_GAP ? `${name} = ${spell(value)}` : `${name} is ${content.gaps[kind][0]}`;
  const where = [...place].map(([axis, index]) => settingAt(axis, index));
  const spread = band.flatMap((end, i) => (Number.isNaN(end) ? [] : `${table.bandNames[i]}: ${spell(end)}`));
  if (missing) spread.push(`samples without a value: ${missing}`);
  return [what, where.length && `at ${where.join(", ")}`, spread.length && `(${spread.join("; ")})`].filter(Boolean).join(" ");
}

function drawPlot(plot) {
  const div = byId(plot.id);
  const size = { width: div.clientWidth, height: plot.height(), fontSize: FONT_SIZE };
  plot.drawn = plot.figure(size);
  div.ariaLabel = `${view.table.label} over ${plot.axes().map(({ label }) => label).join(" and ")}`;
  const layout = {
    ...structuredClone(plot.drawn.layout), // plotly writes a zoom into the one that it is given
    width: size.width,
    height: size.height,
    margin: { t: 30, l: 20, r: 10, b: 20 },
    // On a phone a drag scrolls the page, until the user picks the zoom tool.
    dragmode: div.layout?.dragmode ?? (IS_TOUCHED ? false : "zoom"),
  };
  const camera = { name: "Save the picture", icon: Plotly.Icons.camera, click: () => savePicture(plot, "png") };
  const options = { displaylogo: false, doubleClick: false, showTips: false, modeBarButtons: [[camera, "zoom2d", "pan2d"]] };
  return Plotly.react(div, plot.drawn.data, layout, options).then(() => listenOnce(plot));
}

async function draw() {
  delete document.body.dataset.ready;
  showControls();
  byId("point").textContent = readout();
  byId("held").textContent = view.table.held.length ? `At ${view.table.held.map(settingOf).join(", ")}.` : "";
  byId("hint").hidden = !view.x;
  const shown = PLOTS.filter((plot) => plot.axes().every(Boolean));
  for (const plot of PLOTS) byId(plot.id).parentElement.hidden = !shown.includes(plot);
  const drawing = shown.map(drawPlot);
  const figures = shown.map(({ drawn }) => drawn);
  byId("notes").textContent = notesOf(figures).join(" ");
  byId("gaps").replaceChildren(...uniqueKeys(figures.flatMap(({ keys }) => keys)).map(({ symbol, colour, text }) =>
    element("span", {}, element("b", { style: `color: ${colour}` }, symbol), ` ${text}`)));
  await Promise.all(drawing);
  document.body.dataset.ready = "true";
}

function onClick(plot, { points: [point], event }) {
  const [axis] = plot.axes();
  if (plot === MAP) {
    const at = plot.drawn.points[point.pointIndex[0]][point.pointIndex[1]];
    return moveTo(plot.axes().map((own) => [own, indexAlong(own, at)]));
  }
  const found = (point.data.yaxis ?? "y") === "y" && clickedAt(axis, plot.drawn, event);
  if (!found) return moveTo([[axis, nearest(axis.places, point.x)]]);
  return moveTo([[axis, found.index], ...(view.lines ? [[view.lines, found.line]] : [])]);
}

function onZoom(plot, changed) {
  const [along, up] = plot.axes();
  const sides = { xaxis: `zoom.${along.key}`, yaxis: up ? `zoom.${up.key}` : `range.${along.key}` };
  const changes = Object.entries(sides)
    .filter(([side]) => Object.keys(changed).some((key) => key.startsWith(`${side}.range`)))
    .map(([side, key]) => {
      const { range, type } = byId(plot.id).layout[side];
      return [key, range.map((end) => fromScale(type === "log", end))];
    });
  if (changes.length) change(Object.fromEntries(changes));
}

// If the point lies on the line that is hidden, it moves to one that can be seen.
function toggleLine(index) {
  const { lines, hidden, chosen, place } = view;
  const now = hidden.includes(index) ? hidden.filter((other) => other !== index) : [...hidden, index];
  const seen = [place.get(lines), ...chosen].find((other) => !now.includes(other)) ?? place.get(lines);
  change({ [`hide.${lines.key}`]: now.map((other) => lines.values[other]), [`at.${lines.key}`]: lines.values[seen] });
}

// Left and right move the point along the plot. Up and down move it up a map, or to another line.
function onKey(plot, event) {
  const [along, up] = plot.axes();
  const [isSideways, step] = { ArrowLeft: [true, -1], ArrowRight: [true, 1], ArrowDown: [false, -1], ArrowUp: [false, 1] }[event.key] ?? [];
  const axis = isSideways ? along : up ?? view.lines;
  if (!step || !axis || event.altKey || event.metaKey) return;
  event.preventDefault();
  moveTo([[axis, view.place.get(axis) + step]]);
}

// plotly gives an element its events when it first draws there.
function listenOnce(plot) {
  if (plot.isHeard) return;
  plot.isHeard = true;
  const div = byId(plot.id);
  div.on("plotly_click", (event) => {
    div.focus({ preventScroll: true });
    onClick(plot, event);
  });
  div.on("plotly_relayout", (changed) => onZoom(plot, changed));
  // plotly would miss a double click whenever drawing the first click takes long.
  div.addEventListener("mousedown", ({ detail, target }) => detail === 2 && !target.closest(".legend") && zoomOut(), true);
  div.on("plotly_legendclick", ({ data, curveNumber }) => {
    toggleLine(data[curveNumber].meta);
    return false; // since plotly would hide the line apart from the view
  });
  div.on("plotly_legenddoubleclick", () => false);
  div.addEventListener("keydown", (event) => onKey(plot, event));
}

function showList(id, texts) {
  byId(id).hidden = !texts.length;
  byId(id).querySelector("ul").append(...texts.map((text) => element("li", {}, text)));
}

showList("caveats", content.caveats);
showList("constants", content.constants.map(({ label, value }) => `${label}: ${spelled(value)}`));
for (const plot of PLOTS) {
  const saves = { PNG: () => savePicture(plot, "png"), SVG: () => savePicture(plot, "svg"), CSV: () => saveNumbers(plot) };
  const buttons = Object.entries(saves).map(([name, onclick]) => element("button", { type: "button", onclick }, `Save ${name}`));
  byId(plot.id).nextElementSibling.append(...buttons.flatMap((button) => [" ", button]));
}
listenToControls();
for (const event of ["pageshow", "hashchange"]) {
  addEventListener(event, () => {
    readAddress();
    draw();
  });
}
// A phone's keyboard changes only the height, and a drawing would undo what is being typed.
let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (view && drawnWidth !== innerWidth) draw();
  drawnWidth = innerWidth;
});
