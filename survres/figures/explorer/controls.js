// The controls. They hold no state: each shows the view, and asks for a change to it.
const element = (tag, properties, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};

// Options are replaced only if they differ, which would close a list that is open.
function showOptions(select, options, chosen) {
  if (select.dataset.options !== JSON.stringify(options)) {
    select.dataset.options = JSON.stringify(options);
    select.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  }
  select.value = chosen;
}

// The axes and their zooms stay, unless the new table is best seen along an axis that the old one lacks.
function showTable(variable, summary) {
  const changes = { show: variable, summary, log: null, ...without(keysFrom("range.")) };
  const { table } = viewOf(new URLSearchParams({ show: variable, summary }));
  const isNew = !view.table.axes.some(({ key }) => key === table.x);
  const ofThresholds = table.axes.concat(view.table.axes).filter(({ key, name }) => key !== name);
  change({ ...changes, ...without(isNew ? ROLES : []), ...without(ofThresholds.map(({ key }) => `zoom.${key}`)) });
}

// An axis that has another role already swaps with the one that had this role.
function giveRole(role, key) {
  const roles = Object.fromEntries(ROLES.map((each) => [each, view[each]?.key ?? ""]));
  const other = key && ROLES.find((each) => roles[each] === key);
  change({ ...roles, ...(other ? { [other]: roles[role] } : {}), [role]: key });
}

// The indices for some typed values. It says where a value is not on the grid.
function typedIndices(axis, texts) {
  const indices = texts.map((text) => nearest(axis.values, text));
  const complaints = texts.map((text, i) => {
    if (indices[i] < 0) return `Type a ${axis.scale === "names" ? "name" : "number"} such as ${spelled(axis.values[0])}.`;
    const found = spelled(axis.values[indices[i]]);
    const isExact = axis.scale === "names" || found === spelled(Number(text));
    return isExact ? "" : `The page has no ${axis.name} of ${text}, so it shows the nearest, ${found}.`;
  });
  return { indices: indices.filter((index) => index >= 0), complaint: [...new Set(complaints)].join(" ").trim() };
}

function withComplaint(complaint, drawing) {
  byId("snapped").textContent = complaint;
  return drawing;
}

// A slider with a box for a number or a list of names. Both step through the values with the arrow keys.
function sliderOf(axis) {
  const slider = element("input", { type: "range", name: axis.name, max: axis.values.length - 1, ariaLabel: axis.label });
  slider.addEventListener("input", () => moveTo([[axis, slider.valueAsNumber]]));
  const box = axis.scale === "names"
    ? element("select", {}, ...axis.values.map((name) => new Option(name, name)))
    : element("input", { type: "number", step: "any" });
  box.id = `at-${view.table.axes.indexOf(axis)}`;
  box.addEventListener("change", () => {
    const { indices, complaint } = typedIndices(axis, [box.value]);
    withComplaint(complaint, moveTo(indices.map((index) => [axis, index])));
  });
  box.addEventListener("keydown", (event) => {
    const step = axis.scale !== "names" && { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    moveTo([[axis, view.place.get(axis) + step]]);
  });
  const label = element("label", { htmlFor: box.id }, element("span", {}, axis.label));
  return { axis, slider, box, row: element("div", {}, label, element("div", {}, slider, box)) };
}

let sliders = [];
function showSliders() {
  const { table, place } = view;
  if (sliders.length !== table.axes.length || sliders.some(({ axis }, i) => axis !== table.axes[i])) {
    sliders = table.axes.map(sliderOf);
    byId("sliders").replaceChildren(...sliders.map(({ row }) => row));
  }
  for (const { axis, slider, box } of sliders) {
    slider.value = place.get(axis);
    slider.ariaValueText = box.value = spelled(axis.values[place.get(axis)]);
  }
}

function showControls() {
  const { table, x, y, lines, chosen, isLog, isFitted } = view;
  const summaries = content.tables.filter(({ variable }) => variable === table.variable).map(({ summary }) => summary);
  showOptions(byId("variable"), content.variables, table.variable);
  showOptions(byId("summary"), summaries.map((summary) => [summary, summary]), table.summary);
  byId("summary").parentElement.hidden = !table.summary;
  Object.assign(byId("log"), { checked: isLog, disabled: !table.log });
  byId("fit").checked = isFitted;
  byId("unzoom").disabled = !keysFrom("zoom.", "range.").length;
  for (const role of ROLES) {
    // Something must lie along x, so its axis can take only a role that has one to give back.
    const free = table.axes.filter((axis) => view[role] || axis !== x).map(({ key, label }) => [key, label]);
    showOptions(byId(role), role === "x" ? free : [["", "none"], ...free], view[role]?.key ?? "");
  }
  byId("roles").hidden = table.axes.length < 2;
  byId("line-values").parentElement.hidden = !lines || lines.scale === "names" || lines.values.length <= lines.mostLines;
  byId("line-values").value = chosen.map((index) => spelled(lines.values[index])).join(", ");
  byId("plots").classList.toggle("with-map", Boolean(y));
  byId("snapped").textContent = "";
  showSliders();
}

const zoomOut = () => change(without(keysFrom("zoom.", "range.")));

function listenToControls() {
  const on = (id, action) => byId(id).addEventListener("change", ({ target }) => action(target));
  const rescale = (key) => ({ checked }) => change({ [key]: Number(checked), ...without(keysFrom("range.")) });
  on("variable", ({ value }) => showTable(value, view.table.summary));
  on("summary", ({ value }) => showTable(view.table.variable, value));
  on("log", rescale("log"));
  on("fit", rescale("fit"));
  for (const role of ROLES) on(role, ({ value }) => giveRole(role, value));
  on("line-values", ({ value }) => {
    const { key, values } = view.lines;
    const { indices, complaint } = typedIndices(view.lines, value.split(/[\s,;]+/).filter(Boolean));
    const chosen = indices.map((index) => values[index]);
    withComplaint(complaint, change({ [`line.${key}`]: chosen, [`at.${key}`]: chosen[0], [`hide.${key}`]: null }));
  });
  byId("unzoom").addEventListener("click", zoomOut);
  document.forms[0].addEventListener("submit", (event) => event.preventDefault());
}
