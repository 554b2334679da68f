// The dataset's values, and how they are spelled. A table's arrays are flat, in the order of its axes.
const byId = (id) => document.getElementById(id);
const content = JSON.parse(byId("content").textContent);
// The kinds of a point, as in gaps.py. Any but the first is a position in `content.gaps`.
const [NO_GAP, NOT_CONVERGED, NOT_COMPUTED, UNDEFINED, INFINITE] = [-1, 0, 1, 2, 3];

function unpack(text, Type = Float64Array) {
  const letters = atob(text);
  return new Type(new Uint8Array(letters.length).map((_, i) => letters.charCodeAt(i)).buffer);
}

for (const axis of content.axes) {
  // Where each value lies on a plot. Names are counted, since plotly would read "1e3" as a number.
  axis.places = axis.scale === "names" ? axis.values.map((_, index) => index) : axis.values;
}
for (const table of content.tables) table.axes = table.axes.map((index) => content.axes[index]);

// A table is unpacked when it is first shown.
function arraysOf(table) {
  table.arrays ??= {
    values: unpack(table.values),
    kinds: unpack(table.kinds, Int8Array),
    band: table.band.map((end) => unpack(end)),
    missing: table.missing && unpack(table.missing, Int32Array),
  };
  return table.arrays;
}

// A place is a Map from each axis to an index along it.
const moved = (place, axis, index) => new Map(place).set(axis, index);
const flatIndex = ({ axes }, place) => axes.reduce((sum, axis) => sum * axis.values.length + place.get(axis), 0);
const strideOf = ({ axes }, axis) =>
  axes.slice(axes.indexOf(axis) + 1).reduce((product, { values }) => product * values.length, 1);

function cellAt(table, at) {
  const { values, kinds, band, missing } = arraysOf(table);
  return {
    value: kinds[at] === NO_GAP ? values[at] : null,
    isNegative: values[at] < 0,
    kind: kinds[at],
    band: band.map((end) => end[at]),
    missing: missing?.[at] ?? 0,
  };
}

function cellsAlong(table, axis, place) {
  const [first, stride] = [flatIndex(table, moved(place, axis, 0)), strideOf(table, axis)];
  return axis.values.map((_, index) => cellAt(table, first + index * stride));
}

// The index of the value that is nearest to a number or equal to a name, or -1.
function nearest(values, wanted) {
  if (typeof values[0] === "string") return values.indexOf(wanted);
  const number = Number(wanted);
  if (String(wanted ?? "").trim() === "" || !Number.isFinite(number)) return -1;
  const inside = Math.min(Math.max(number, Math.min(values[0], values.at(-1))), Math.max(values[0], values.at(-1)));
  const distance = (index) => Math.abs(values[index] - inside);
  return values.reduce((best, _, index) => (distance(index) < distance(best) ? index : best), 0);
}

// The rows of one drug at a place: its times, and unless they are instants its level and any band.
function levelAt(drug, place) {
  const valueOf = new Map([...place].map(([axis, index]) => [axis.key, axis.values[index]]));
  const position = ([key, values]) => (valueOf.has(key) ? nearest(values, valueOf.get(key)) : 0);
  return drug.curves[content.levels.axes.reduce((sum, axis) => sum * axis[1].length + position(axis), 0)];
}

// As `Precision.at` in Python.
const boundAt = ({ absolute, relative, floor }, value) =>
  Math.min(absolute, relative * Math.max(Math.abs(value), floor));

// A value without the digits that its tolerance leaves open. Above the floor, it keeps at least one.
function known({ precision }, value) {
  if (!Number.isFinite(value)) return value;
  // The logarithm of a power of 10 may be a rounding too large.
  const last = Math.ceil(Math.log10(boundAt(precision, value)) - 1e-9);
  const first = Math.abs(value) > precision.floor ? Math.floor(Math.log10(Math.abs(value))) : last;
  const unit = 10 ** Math.min(first, last);
  return unit > 0 ? Math.round(value / unit) * unit + 0 : value;
}

function spelled(value) {
  if (typeof value !== "number") return value;
  if (!Number.isFinite(value)) return String(value).replace("Infinity", "∞");
  const short = Number(value.toPrecision(6));
  return Math.abs(short) >= 1e7 ? short.toExponential().replace("+", "") : String(short);
}

// A share's own name already says how it sums the samples up.
const nameOf = ({ name, summary, isShare }) => (summary && !isShare ? `${summary} of ${name}` : name);
const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);

// A value along an axis. In a bin of several, only the bin's ends are known.
function spelledAt({ values, bins }, index) {
  const [first, last] = bins?.[index] ?? [values[index], values[index]];
  return first === last ? spelled(first) : `${spelled(first)} to ${spelled(last)}`;
}

// The name of a type or a counting is easy to misread without its long label.
const settingAt = (axis, index) =>
  `${axis.scale === "names" ? axis.label : axis.name} = ${withUnit(spelledAt(axis, index), axis.unit)}`;
const settingOf = ({ name, label, value, unit }) =>
  `${typeof value === "string" ? label : name} = ${withUnit(spelled(value), unit)}`;
