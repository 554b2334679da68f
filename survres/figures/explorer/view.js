// The view. The page's address is its only record, and the controls and the plots are both made from it.
const ROLES = ["x", "y", "lines"];
let address = new URLSearchParams();
let view;

function readAddress() {
  address = new URLSearchParams(location.hash.slice(1));
  view = viewOf(address);
}

// Whatever the address lacks, or has wrong, takes its default.
function viewOf(given) {
  const own = content.tables.filter(({ variable }) => variable === given.get("show"));
  const table = own.find(({ summary }) => summary === given.get("summary")) ?? own[0] ?? content.tables[0];
  const axisOf = (key) => table.axes.find((axis) => axis.key === key) ?? null;
  let [x, y, lines] = ROLES.map((role) => axisOf(axisOf(given.get("x")) ? given.get(role) : table[role]));
  if (y === x) y = null;
  if (lines === x || lines === y) lines = null;
  const place = new Map(table.axes.map((axis) => {
    const index = nearest(axis.values, given.get(`at.${axis.key}`));
    const middle = [table.x, table.y].includes(axis.key) ? axis.values.length >> 1 : 0;
    return [axis, index < 0 ? middle : index];
  }));
  const indicesAt = (key) => [...new Set(given.getAll(key).map((text) => nearest(lines.values, text)))]
    .filter((index) => index >= 0);
  return {
    table, x, y, lines, place,
    chosen: lines ? chosenLines(lines, indicesAt(`line.${lines.key}`)) : [],
    hidden: lines ? indicesAt(`hide.${lines.key}`) : [],
    isLog: Boolean(table.log && (given.has("log") ? given.get("log") === "1" : table.log.isDefault)),
    isFitted: given.get("fit") === "1",
  };
}

function chosenLines({ values, mostLines }, given) {
  const count = Math.min(values.length, mostLines);
  const spread = (_, number) => Math.round((number * (values.length - 1)) / Math.max(count - 1, 1));
  return given.length ? given.slice(0, MOST_LOOKS) : Array.from({ length: count }, spread);
}

// The two ends to which the user has zoomed, or null. `key` is "zoom." or "range." and an axis's key.
function zoomOf(key) {
  const ends = address.getAll(key).map(Number);
  return ends.length === 2 && ends.every(Number.isFinite) && ends[0] < ends[1] ? ends : null;
}

const keysFrom = (...starts) => [...address.keys()].filter((key) => starts.some((start) => key.startsWith(start)));
const without = (keys) => Object.fromEntries(keys.map((key) => [key, null]));

// Each change is a value, a list of values, or null to go back to the default.
function change(changes) {
  const point = [...view.place].map(([axis, index]) => [`at.${axis.key}`, axis.values[index]]);
  for (const [key, value] of [...point, ...Object.entries(changes)]) {
    address.delete(key);
    for (const each of [value ?? []].flat()) address.append(key, each);
  }
  address.sort();
  view = viewOf(address);
  writeAddress();
  return draw();
}

const moveTo = (places) => change(Object.fromEntries(places.map(([{ key, values }, index]) =>
  [`at.${key}`, values[Math.min(Math.max(index, 0), values.length - 1)]])));

// Browsers refuse a page that changes its address very often, as a slider can. It then tries again.
let retry;
function writeAddress() {
  clearTimeout(retry);
  try {
    history.replaceState(null, "", `#${address}`);
  } catch {
    // Safari throws where others do nothing.
  }
  if (location.hash.slice(1) !== String(address)) retry = setTimeout(writeAddress, 1000);
}
