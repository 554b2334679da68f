// What the map and the curves share: text, axes and the scale of the values.
const MARGIN = 0.04; // of an axis, at each end
const LETTER_WIDTH = 0.56; // on average, in sizes of the font

// plotly reads some HTML in its labels, and %{...} in its templates.
const plain = (text) => String(text).replace(/[&<>%$]/g, (letter) => `&#${letter.charCodeAt(0)};`);

// The lines of a text that fit into so many pixels. A Chinese character is as wide as two letters.
function linesOf(text, pixels, fontSize) {
  const most = Math.max(Math.floor(pixels / (LETTER_WIDTH * fontSize)), 8);
  const widthOf = (part) => part.length + (part.match(/[\u2e80-\uffef]/g)?.length ?? 0);
  const lines = [""];
  for (const word of text.match(new RegExp(`\\s*(?:[\\u2e80-\\uffef]|[^\\s\\u2e80-\\uffef]{1,${most}})`, "gu")) ?? []) {
    if (lines.at(-1) && widthOf(lines.at(-1) + word) > most) lines.push("");
    lines[lines.length - 1] += lines.at(-1) ? word : word.trimStart();
  }
  return lines;
}
const wrapped = (text, pixels, fontSize) => linesOf(text, pixels, fontSize).map(plain).join("<br>");
const titleOf = (text, pixels, fontSize) => ({ text: wrapped(text, pixels, fontSize), standoff: fontSize });

// plotly counts a logarithmic axis in powers of 10.
const toScale = (isLog, value) => (isLog ? Math.log10(value) : value);
const fromScale = (isLog, place) => (isLog ? 10 ** place : place);
const scaledPlaces = (axis) => axis.places.map((place) => toScale(axis.scale === "log", place));

function padded([low, high]) {
  const margin = MARGIN * (high - low) || 0.5;
  return [low - margin, high + margin];
}

// The range to which the user has zoomed, on the axis's scale, or else the whole.
function rangeOf(key, isLog, whole) {
  const zoomed = zoomOf(key)?.map((end) => toScale(isLog, end));
  return zoomed?.every(Number.isFinite) ? zoomed : whole;
}

// The indices along an axis that lie within its zoom.
function indicesInView(axis) {
  const [low, high] = zoomOf(`zoom.${axis.key}`) ?? [-Infinity, Infinity];
  return axis.places.map((_, index) => index).filter((index) => low <= axis.places[index] && axis.places[index] <= high);
}

function scaleLayout(isLog, range) {
  const decades = range[1] - range[0];
  const ticks = isLog && decades > 0.7 && decades < 3 ? { dtick: "D2", minorloglabels: "complete" } : {};
  return { type: isLog ? "log" : "linear", range, ...ticks, exponentformat: "e", zeroline: false, automargin: true };
}

// `whole` is its range without a zoom, and `pixels` its length.
function axisLayout(axis, whole, pixels, fontSize) {
  const isLog = axis.scale === "log";
  const names = axis.scale === "names" ? { tickvals: axis.places, ticktext: axis.values.map(plain) } : {};
  const title = titleOf(axis.label, pixels, fontSize);
  return { ...scaleLayout(isLog, rangeOf(`zoom.${axis.key}`, isLog, whole)), ...names, title };
}

function endsOf(arrays) {
  let [low, leastPositive, high] = [Infinity, Infinity, -Infinity];
  for (const value of arrays.flatMap((array) => Array.from(array))) {
    if (!Number.isFinite(value)) continue;
    low = Math.min(low, value);
    high = Math.max(high, value);
    if (value > 0) leastPositive = Math.min(leastPositive, value);
  }
  return low <= high ? { low, leastPositive, high } : { low: 0, leastPositive: 1, high: 1 };
}

// The ends of the values' scale. It is the same wherever the sliders stand, so that views can be
// compared, unless the user has fitted it to the values `inView`. It never magnifies their error.
function valueScale(inView) {
  const { table, isLog, isFitted } = view;
  const { values, band } = arraysOf(table);
  if (isLog && !isFitted) return [Math.log10(table.log.low), Math.log10(table.log.high)];
  if (table.isShare && !isFitted) return [0, 1];
  table.ends ??= endsOf([values, ...band, ...table.dots.map((dots) => dots.values)]);
  const { low, leastPositive, high } = isFitted ? endsOf([inView]) : table.ends;
  const extra = Math.max(boundAt(table.leastSpan, Math.max(-low, high)) - (high - low), 0) / 2;
  if (!isLog) return low - extra < high + extra ? [low - extra, high + extra] : [Math.min(low, 0), Math.max(high, 1)];
  const bottom = Math.max(Math.min(leastPositive, high) - extra, table.log.low);
  return [Math.log10(bottom), Math.log10(high + extra > bottom ? high + extra : 10 * bottom)];
}

// A key to a mark of points without a value.
const keyOf = (symbol, colour, text) => ({ symbol, colour, text });
const SOME_MISSING = "some samples have no value";
