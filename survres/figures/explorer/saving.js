// A plot as a picture that can stand alone, and its numbers as CSV.
const SAVED = { width: 1200, height: 700, fontSize: 18, isSaved: true }; // a PNG has twice the pixels
const NOTE_SIZE = 15;

const uniqueKeys = (keys) => [...new Map(keys.map((key) => [key.symbol + key.text, key])).values()];
const notesOf = (figures) =>
  [...new Set([...view.table.notes, view.isLog && view.table.log.note, ...figures.flatMap(({ notes }) => notes)])].filter(Boolean);
const fileName = (plot) => [view.table.variable, ...plot.axes().map(({ name }) => name)].join("-");

function download(href, name) {
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

// The lines above a saved picture: the values that it holds fixed, its notes, and the keys to its marks.
function captionOf(plot, figure) {
  const fixed = [...view.place].filter(([axis]) => !plot.spanned().includes(axis));
  const held = [...fixed.map(([axis, index]) => settingAt(axis, index)), ...view.table.held.map(settingOf)];
  const texts = [
    held.length && `At ${held.join(", ")}.`,
    content.constants.length && `With ${content.constants.map(settingOf).join(", ")}.`,
    notesOf([figure]).join(" "),
    content.caution,
  ];
  const lines = texts.filter(Boolean).flatMap((text) => linesOf(text, 0.95 * SAVED.width, NOTE_SIZE)).map(plain);
  const keys = uniqueKeys(figure.keys).map(({ symbol, colour, text }) => `<span style="color:${colour}">${symbol}</span> ${text}`);
  return keys.length ? [...lines, keys.join("    ")] : lines;
}

async function savePicture(plot, format) {
  const size = { ...SAVED, height: SAVED.height + drugsUnder(plot.axes()[0]).length * STRIP * SAVED.fontSize };
  const figure = plot.figure(size);
  const titleSize = SAVED.fontSize + 4;
  const [title, caption] = [linesOf(content.title, 0.95 * size.width, titleSize), captionOf(plot, figure)];
  const top = 60 + 1.3 * (title.length * titleSize + caption.length * NOTE_SIZE);
  const layout = {
    ...figure.layout,
    font: { size: size.fontSize },
    margin: { t: top, l: 20, r: 30, b: 20 },
    title: {
      text: title.map(plain).join("<br>"), font: { size: titleSize },
      subtitle: { text: caption.join("<br>"), font: { size: NOTE_SIZE } },
      x: 0.02, xanchor: "left", y: 1, yanchor: "top", pad: { t: 1.5 * titleSize },
    },
  };
  const options = { format, width: size.width, height: size.height + top, scale: format === "png" ? 2 : 1 };
  download(await Plotly.toImage({ data: figure.data, layout }, options), `${fileName(plot)}.${format}`);
}

// An apostrophe keeps a spreadsheet from computing a name such as =A1, as in `survres export`.
function csvCell(value) {
  if (typeof value === "string") return `"${value.replace(/^[-=+@'\t\r]/, "'$&").replaceAll('"', '""')}"`;
  return value === null || Number.isNaN(value) ? "" : String(value).replace("Infinity", "inf");
}

// A row for each point of the plot's visible lines or of its map, within any zoom, with all digits.
function saveNumbers(plot) {
  const { table } = view;
  const heading = ({ name, unit }) => (unit ? `${name} (${unit})` : name);
  const ofAxis = (axis) => (axis.bins
    ? ["from", "to"].map((end, side) => [`${heading(axis)}, ${end}`, (place) => axis.bins[place.get(axis)][side]])
    : [[heading(axis), (place) => axis.values[place.get(axis)]]]);
  const name = heading({ name: nameOf(table), unit: table.unit });
  const isInfinite = ({ kind, isNegative }) => (kind === INFINITE ? (isNegative ? -Infinity : Infinity) : null);
  // A curve of crossings runs along time, up to the sweep's own `time`.
  const fixed = [...table.held, ...content.constants].filter((own) => !table.axes.some((axis) => axis.name === own.name));
  const columns = [
    ...table.axes.flatMap(ofAxis),
    ...fixed.map((own) => [heading(own), () => own.value]),
    [name, (_, cell) => cell.value ?? isInfinite(cell)],
    ...table.band.map((_, end) => [table.bandNames[end], (__, { band }) => band[end]]),
    ...(table.missing ? [["samples without a value", (_, { missing }) => missing]] : []),
    ["status", (_, { kind }) => (kind === NO_GAP ? "solved" : content.gaps[kind][0])],
    ...(content.caution ? [["caveats", () => content.caution]] : []),
  ];
  const [along, up] = plot.axes();
  const starts = up
    ? indicesInView(up).map((index) => moved(view.place, up, index))
    : linesInView().filter(({ isShown }) => isShown).map(({ place }) => place);
  const indices = indicesInView(along);
  const rows = starts.flatMap((start) => indices.map((index) => {
    const place = moved(start, along, index);
    const cell = cellAt(table, flatIndex(table, place));
    return `${columns.map(([, read]) => csvCell(read(place, cell)))}\r\n`;
  }));
  // Excel takes the text for UTF-8 only after a byte order mark.
  const file = new Blob([`\ufeff${columns.map(([text]) => csvCell(text))}\r\n`, rows.join("")], { type: "text/csv" });
  download(URL.createObjectURL(file), `${fileName(plot)}.csv`);
}
