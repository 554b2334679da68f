// The curves along one axis, with any bands, counts, and drugs' levels under a time course.
const DASHES = ["solid", "dash", "dot", "dashdot"];
const MOST_LOOKS = content.colours.length * DASHES.length;
const FEW_POINTS = 30; // along a curve, which then has markers, unless they could pass for counts
const STRIP = 6; // the height of a drug's level, in sizes of the font
const INK = "#222222";
// The symbol in a plot and in its key, the height on the frame, and the cells that get this mark.
const MARKS = [
  ["x", "×", 0, NOT_CONVERGED, () => true],
  ["line-ns-open", "|", 0, NOT_COMPUTED, () => true],
  ["circle-open", "○", 0, UNDEFINED, () => true],
  ["triangle-up", "▲", 1, INFINITE, ({ isNegative }) => !isNegative],
  ["triangle-down", "▼", 0, INFINITE, ({ isNegative }) => isNegative],
  ["cross", "+", 0, NO_GAP, ({ missing }) => missing > 0],
];

// The chosen lines, and last the one through the point if it is not among them.
function linesInView() {
  const { lines, place, chosen, hidden } = view;
  if (!lines) return [{ place, look: { color: content.colours[0] }, isShown: true }];
  return [...new Set([...chosen, place.get(lines)])].map((index, number) => ({
    index,
    place: moved(place, lines, index),
    name: plain(spelledAt(lines, index)),
    look: {
      color: content.colours[number % content.colours.length],
      dash: DASHES[Math.floor(number / content.colours.length) % DASHES.length],
    },
    isShown: !hidden.includes(index),
  }));
}

const drugsUnder = (axis) => (axis?.name === "time" ? content.levels?.drugs ?? [] : []);

function lineTrace(axis, { index, name, look, isShown, cells }) {
  const y = cells.map(({ value }) => value);
  // A value between two gaps has no line, and would not be seen without its marker.
  const isAlone = (i) => (y[i - 1] ?? null) === null && (y[i + 1] ?? null) === null;
  const hasFew = y.length <= FEW_POINTS && !view.table.dots.length;
  const marked = y.map((value, i) => value !== null && (hasFew || isAlone(i)));
  const where = view.lines ? `<br>${plain(settingAt(view.lines, index))}` : "";
  return {
    x: axis.places, y, name, meta: index, line: look,
    mode: marked.includes(true) ? "lines+markers" : "lines",
    marker: { size: marked.map((isOn) => (isOn ? 6 : 0)), opacity: 1, line: { width: 0 } },
    visible: isShown || "legendonly",
    showlegend: Boolean(view.lines),
    text: axis.values.map((_, i) => plain(settingAt(axis, i))),
    customdata: y.map((value) => known(view.table, value)),
    hovertemplate: `%{text}${where}<br>${plain(view.table.name)} = %{customdata:.6~g}<extra></extra>`,
  };
}

// One outline for each stretch in which the band has both ends. An infinite end reaches the frame.
function bandTrace(xs, [lows, highs], color, [bottom, top]) {
  const [x, y] = [[], []];
  const hasEnds = (i) => i < xs.length && !Number.isNaN(lows[i]) && !Number.isNaN(highs[i]);
  const add = (i, end) => [x.push(xs[i]), y.push(Math.min(Math.max(end[i], bottom), top))];
  for (let start = 0, end = 0; start < xs.length; start = end + 1) {
    for (end = start; hasEnds(end); end += 1) add(end, lows);
    for (let i = end - 1; i >= start; i -= 1) add(i, highs);
    if (end > start) [x, y].forEach((list) => list.push(null));
  }
  return { x, y, mode: "none", fill: "toself", fillcolor: `${color}33`, hoverinfo: "skip" };
}

function markTraces(axis, lines, keys) {
  return MARKS.flatMap(([symbol, sign, height, gap, applies]) => lines.flatMap(({ cells, look }) => {
    const x = axis.places.filter((_, i) => cells[i].kind === gap && applies(cells[i]));
    const reason = gap === NO_GAP ? SOME_MISSING : content.gaps[gap][0];
    if (!x.length) return [];
    keys.push(keyOf(sign, INK, reason));
    const marker = { symbol, color: look.color };
    const hovertemplate = `${reason}<extra></extra>`;
    return { x, y: x.map(() => height), yaxis: "y2", mode: "markers", marker, cliponaxis: false, hovertemplate };
  }));
}

// The counts that belong to any of these lines, each with its line's colour, or black if it has several.
function dotsOn(axis, lines) {
  const fits = ({ where }, { place }) => where.every(([key, values]) =>
    [...place].every(([other, index]) => other.key !== key || values.includes(other.values[index])));
  return (axis.key === "time" ? view.table.dots : []).flatMap((dots) => {
    const own = lines.filter((line) => fits(dots, line));
    return own.length ? { ...dots, color: own.length > 1 ? INK : own[0].look.color } : [];
  });
}

function dotTrace({ times, values, isBelow, isHeldOut, label, color }, keys) {
  keys.push(keyOf(isHeldOut ? "○" : "●", INK, label));
  if (isBelow.includes(true)) keys.push(keyOf(isHeldOut ? "▽" : "▼", INK, `${label}, under the limit`));
  const symbol = isBelow.map((is) => (is ? "triangle-down" : "circle") + (isHeldOut ? "-open" : ""));
  const hovertemplate = `${label}: %{y:.4~g}<extra></extra>`;
  return { x: times, y: values, mode: "markers", marker: { symbol, color, size: 5 }, hovertemplate };
}

// A curve in each line's colour, or one that all lines share. Instants are upright marks.
function levelTraces(drug, lines, yaxis) {
  const curves = lines.map(({ place }) => levelAt(drug, place));
  const isShared = curves.every((rows) => String(rows) === String(curves[0]));
  return curves.slice(0, isShared ? 1 : undefined).flatMap((rows, number, all) => {
    const [x, y, ...band] = rows.map((row) => Array.from(unpack(row)));
    const line = isShared ? { color: INK, width: 1.2 } : { ...lines[number].look, width: 1.2 };
    if (!y) {
      const ends = [number / all.length, (number + 1) / all.length, null];
      return { x: x.flatMap((at) => [at, at, null]), y: x.flatMap(() => ends), yaxis, mode: "lines", line, hoverinfo: "x" };
    }
    const hovertemplate = `${plain(drug.label)} = %{y:.4~g} at time %{x:.4~g}<extra></extra>`;
    const shade = band.length ? [{ ...bandTrace(x, band, line.color, [0, Infinity]), yaxis }] : [];
    return [{ x, y, yaxis, mode: "lines", line, hovertemplate }, ...shade];
  });
}

function stripLayout({ label, highest }, domain, fontSize) {
  const title = { ...titleOf(label, 1.1 * STRIP * fontSize, fontSize - 1), font: { size: fontSize - 1 } };
  const scale = scaleLayout(false, highest === null ? [0, 1] : padded([0, highest || 1]));
  return { ...scale, title, domain, fixedrange: true, nticks: 3, showticklabels: highest !== null, showgrid: highest !== null };
}

function pointTrace(axis, lines) {
  const { table, place } = view;
  const own = lines.find(({ index }) => !view.lines || index === place.get(view.lines));
  const marker = { color: own?.look.color, size: 11, line: { color: INK, width: 2 } };
  const y = [own ? cellAt(table, flatIndex(table, place)).value : null];
  return { x: [axis.places[place.get(axis)]], y, mode: "markers", marker, hoverinfo: "skip" };
}

// The figure for plotly at this size, the keys to its marks, its notes, and the lines that it shows.
function curveFigure(axis, { width, height, fontSize, isSaved }) {
  const { table, isLog } = view;
  const every = linesInView().map((line) => ({ ...line, cells: cellsAlong(table, axis, line.place) }));
  const [lines, keys, drugs] = [every.filter(({ isShown }) => isShown), [], drugsUnder(axis)];
  const [dots, indices] = [dotsOn(axis, lines), indicesInView(axis)];
  const inView = lines.flatMap(({ cells }) => indices.flatMap((i) => [cells[i].value, ...cells[i].band]));
  const range = rangeOf(`range.${axis.key}`, isLog, padded(valueScale(inView.concat(...dots.map((own) => own.values)))));
  const frame = range.map((end) => fromScale(isLog, end));
  const bandOf = ({ cells, look }) =>
    bandTrace(axis.places, [0, 1].map((end) => cells.map(({ band }) => band[end])), look.color, frame);
  const data = [
    ...(isSaved ? lines : every).map((line) => lineTrace(axis, line)),
    ...(table.band.length ? lines.map(bandOf) : []),
    ...dots.map((own) => dotTrace(own, keys)),
    ...markTraces(axis, lines, keys),
    ...drugs.flatMap((drug, number) => levelTraces(drug, lines, `y${3 + number}`)),
    ...(isSaved ? [] : [pointTrace(axis, lines)]),
  ];
  const strip = (1.3 * STRIP * fontSize) / height;
  const main = (height - 9 * fontSize) * (1 - drugs.length * strip);
  const along = scaledPlaces(axis).concat(...dots.map(({ times }) => times.map((time) => toScale(axis.scale === "log", time))));
  const { low, high } = endsOf([along]);
  const legend = isSaved ? {} : { orientation: "h", x: 0, xref: "container", y: 1, yref: "container", yanchor: "top" };
  const layout = {
    xaxis: { ...axisLayout(axis, padded([low, high]), 0.7 * width, fontSize), anchor: drugs.length ? `y${2 + drugs.length}` : "y" },
    yaxis: { ...scaleLayout(isLog, range), title: titleOf(table.label, main, fontSize), domain: [drugs.length * strip, 1] },
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    showlegend: Boolean(view.lines),
    legend: { ...legend, title: { text: wrapped(view.lines?.label ?? "", (isSaved ? 0.2 : 0.6) * width, fontSize), side: "top" } },
    hoverdistance: -1,
  };
  drugs.forEach((drug, number) => {
    const bottom = (drugs.length - 1 - number) * strip;
    layout[`yaxis${3 + number}`] = stripLayout(drug, [bottom, bottom + 0.8 * strip], fontSize);
  });
  const notes = axis.name === "time" ? content.levels?.notes ?? [] : [];
  return { data: data.map((trace) => ({ showlegend: false, ...trace })), layout, keys, notes, lines };
}

// The line that passes nearest to a click, and the index along it. plotly reports the nearest point,
// which belongs to another line if the click lies far between two points of its own.
function clickedAt(axis, { layout, lines }, { target, clientX, clientY }) {
  const box = target.getBoundingClientRect();
  const share = (place, [low, high]) => (place - low) / (high - low);
  const xs = scaledPlaces(axis).map((place) => box.left + box.width * share(place, layout.xaxis.range) - clientX);
  const heightOf = (value) => {
    const place = Math.max(toScale(view.isLog, value), layout.yaxis.range[0] - 100); // 0 has no logarithm
    return box.bottom - box.height * share(place, layout.yaxis.range) - clientY;
  };
  let best = null;
  for (const line of lines) {
    const ys = line.cells.map(({ value }) => (value === null ? null : heightOf(value)));
    ys.forEach((y, i) => {
      if (y === null) return;
      const next = (ys[i + 1] ?? null) === null ? i : i + 1;
      const [dx, dy] = [xs[next] - xs[i], ys[next] - y];
      const part = Math.min(Math.max(-(xs[i] * dx + y * dy) / (dx * dx + dy * dy) || 0, 0), 1);
      const distance = Math.hypot(xs[i] + part * dx, y + part * dy);
      if (!best || distance < best.distance) best = { distance, line: line.index, index: part > 0.5 ? next : i };
    });
  }
  return best;
}
