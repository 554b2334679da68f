// The heat map. Where cells are narrower than a pixel, a bin of them shows its extremes, as in
// extremes.py and pixels.py. Zooming in takes the bins apart again.
const LEAST_PIXELS = 1.5;
const KEPT_OF_A_BIN = 3;
const AROUND_MAP = 210; // the most pixels that labels and the colour bar take
const NARROW = 480; // pixels below which the colour bar lies above the map

// The borders of the cells on the axis's scale, halfway between the values.
function edgesOf(axis) {
  const at = scaledPlaces(axis);
  const around = at.length > 1 ? [2 * at[0] - at[1], ...at, 2 * at.at(-1) - at.at(-2)] : [at[0] - 1, at[0], at[0] + 1];
  return around.slice(1).map((place, index) => (around[index] + place) / 2);
}

// The bins in view, each as its first index and the one after its last, and the drawn cells' edges.
function binsOf(axis, pixels) {
  const [edges, isLog] = [edgesOf(axis), axis.scale === "log"];
  const whole = [edges[0], edges.at(-1)];
  const [low, high] = rangeOf(`zoom.${axis.key}`, isLog, whole);
  const least = (LEAST_PIXELS * (high - low)) / pixels;
  const first = Math.min(Math.max(edges.findLastIndex((edge) => edge <= low), 0), edges.length - 2);
  const last = Math.max(Math.min(edges.findLastIndex((edge) => edge < high) + 1, edges.length - 1), first + 1);
  const bins = [];
  for (let start = first; start < last; start = bins.at(-1)[1]) {
    let end = start + 1;
    const needed = edges[end] - edges[start] >= least ? 0 : KEPT_OF_A_BIN * least;
    while (end < last && edges[end] - edges[start] < needed) end += 1;
    if (edges[end] - edges[start] < needed && bins.length) bins.at(-1)[1] = end;
    else bins.push([start, end]);
  }
  const drawn = bins.flatMap(([start, end]) => {
    const count = end - start > 1 ? KEPT_OF_A_BIN : 1;
    return Array.from({ length: count }, (_, part) => edges[start] + (part * (edges[end] - edges[start])) / count);
  });
  return { bins, whole, edges: [...drawn, edges[last]].map((edge) => fromScale(isLog, edge)) };
}

// Of each bin, the flat indices of its lowest and highest value in their order, around its gravest gap.
function extremesOf(bins, flatIndexAt, { values, kinds }) {
  return bins.flatMap(([start, end]) => {
    if (end - start === 1) return flatIndexAt(start);
    let [lowest, highest, gap] = [-1, -1, -1];
    for (let index = start; index < end; index += 1) {
      const at = flatIndexAt(index);
      if (kinds[at] !== NO_GAP) {
        if (gap < 0 || kinds[at] < kinds[flatIndexAt(gap)]) gap = index;
      } else {
        if (lowest < 0 || values[at] < values[flatIndexAt(lowest)]) lowest = index;
        if (highest < 0 || values[at] > values[flatIndexAt(highest)]) highest = index;
      }
    }
    const outer = lowest < 0 ? [start, end - 1] : [Math.min(lowest, highest), Math.max(lowest, highest)];
    return [outer[0], gap < 0 ? (start + end) >> 1 : gap, outer[1]].map(flatIndexAt);
  });
}

// For each drawn cell, by row and column, the flat index of the point that it shows.
function pointsOfMap(columns, rows) {
  const { table, x, y, place } = view;
  const corner = flatIndex(table, moved(moved(place, x, 0), y, 0));
  const [across, up, arrays] = [strideOf(table, x), strideOf(table, y), arraysOf(table)];
  const byRow = y.values.map((_, row) => extremesOf(columns, (column) => corner + row * up + column * across, arrays));
  const byColumn = byRow[0].map((_, column) => extremesOf(rows, (row) => byRow[row][column], arrays));
  return byColumn[0].map((_, row) => byColumn.map((column) => column[row]));
}

const indexAlong = (axis, at) => Math.floor(at / strideOf(view.table, axis)) % axis.values.length;

function colourScale(inView) {
  const [low, high] = valueScale(inView);
  const { low: least, high: greatest } = view.isFitted ? endsOf([inView]) : view.table.ends ?? {};
  if (view.isLog || !(least < 0 && greatest > 0)) return { colorscale: "Viridis", zmin: low, zmax: high };
  return { colorscale: "RdBu", zmin: -Math.max(-low, high), zmax: Math.max(-low, high) };
}

// On a logarithmic scale, the colours stand for logarithms and the ticks for the values themselves.
function colourBar({ zmin, zmax }, { width, height, fontSize }) {
  const isAbove = width < NARROW;
  const title = { text: wrapped(view.table.label, isAbove ? 0.6 * width : 0.75 * height, fontSize), side: isAbove ? "top" : "right" };
  const bar = { title, thickness: 14, orientation: isAbove ? "h" : "v" };
  if (!view.isLog) return { ...bar, exponentformat: "e" };
  const step = zmax - zmin > 2 ? Math.ceil((zmax - zmin) / (isAbove ? 4 : 8)) : (zmax - zmin) / 4;
  const first = zmax - zmin > 2 ? Math.ceil(zmin / step) * step : zmin;
  const digits = Math.max(2, 1 - Math.floor(Math.log10(step)));
  const ticks = Array.from({ length: Math.floor((zmax - first) / step + 1e-9) + 1 }, (_, number) =>
    Number((10 ** (first + number * step)).toPrecision(Math.min(digits, 15))));
  return { ...bar, tickvals: ticks.map(Math.log10), ticktext: ticks.map(spelled) };
}

function crosshair() {
  const [x, y] = [view.x, view.y].map((axis) => axis.places[view.place.get(axis)]);
  const line = { color: "white", width: 1, dash: "dot" };
  return [
    { type: "line", line, x0: x, x1: x, yref: "paper", y0: 0, y1: 1 },
    { type: "line", line, y0: y, y1: y, xref: "paper", x0: 0, x1: 1 },
  ];
}

// The figure for plotly at this size, the keys to its marks, and the point behind each cell.
function mapFigure({ width, height, fontSize, isSaved }) {
  const { table, x, y, isLog } = view;
  const around = (AROUND_MAP * fontSize) / 12;
  const [columns, rows] = [binsOf(x, Math.max(width - around, 50)), binsOf(y, Math.max(height - around, 50))];
  const points = pointsOfMap(columns.bins, rows.bins);
  const cells = points.map((row) => row.map((at) => cellAt(table, at)));
  const each = (read) => cells.map((row, i) => row.map((cell, j) => read(cell, points[i][j])));
  const [across, up] = [x, y].map((axis) => axis.values.map((_, index) => plain(settingAt(axis, index))));
  const grid = {
    type: "heatmap", x: columns.edges, y: rows.edges, hoverongaps: false,
    customdata: each(({ value }, at) => [across[indexAlong(x, at)], up[indexAlong(y, at)], known(table, value)]),
  };
  const hover = (text) => `%{customdata[0]}<br>%{customdata[1]}<br>${text}<extra></extra>`;
  const colours = colourScale(cells.flat().map(({ value }) => value));
  const data = [{
    ...grid,
    ...colours,
    z: each(({ value }) => (isLog && value !== null ? Math.log10(Math.max(value, table.log.low)) : value)),
    colorbar: colourBar(colours, { width, height, fontSize }),
    hovertemplate: hover(`${plain(table.name)} = %{customdata[2]:.6~g}`),
  }];
  const keys = [];
  content.gaps.forEach(([reason, colour], gap) => {
    if (!cells.some((row) => row.some(({ kind }) => kind === gap))) return;
    const z = each(({ kind }) => (kind === gap ? 1 : null));
    data.push({ ...grid, z, colorscale: [[0, colour], [1, colour]], showscale: false, hovertemplate: hover(reason) });
    keys.push(keyOf("■", colour, reason));
  });
  const partly = each(({ kind, missing }, at) => (missing && kind === NO_GAP ? [at] : [])).flat(2);
  if (partly.length) {
    const [[, color]] = content.gaps;
    const [xs, ys] = [x, y].map((axis) => partly.map((at) => axis.places[indexAlong(axis, at)]));
    data.push({ x: xs, y: ys, mode: "markers", marker: { symbol: "cross-thin-open", size: 5, color }, hoverinfo: "skip" });
    keys.push(keyOf("+", color, SOME_MISSING));
  }
  const layout = {
    xaxis: axisLayout(x, columns.whole, 0.7 * width, fontSize),
    yaxis: axisLayout(y, rows.whole, 0.6 * height, fontSize),
    shapes: isSaved ? [] : crosshair(),
    showlegend: false,
  };
  return { data, layout, keys, notes: [], points };
}
