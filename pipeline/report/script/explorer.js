// The explorer: one panel, its controls, its address and its rows. explorer.html has the elements.
const MOST_OPTIONS = 300,
  MOST_ROWS = 1000,
  EXPLORER_HEIGHT = 460;
let view;
const explorer = new Panel((width) => sceneOf(view, width), {
  id: "explorer",
  height: EXPLORER_HEIGHT,
  onZoom: () => redraw(explorer.zoom),
});

// The rows of the cells in sight: those of hidden curves, or outside a zoom, are left out.
function* rows() {
  const t = view.table,
    { of } = MEASURES[view.measure],
    { lines, x, y } = explorer.scene;
  const extra = view.measure === view.valueName ? [] : [view.measure];
  const names = [...t.axes.map((axis) => axis.name), ...view.settingsAt(0).map(([name]) => name)];
  const isWithin = (axis, ends, value) => {
    const place = axis.layout.type === "log" ? Math.log10(value) : value;
    return !ends || (value !== null && place >= ends[0] && place <= ends[1]);
  };
  yield [...names, ...extra, view.valueName, "lower", "upper", "status", "reason"];
  for (const line of lines) {
    for (const [along, k] of view.cells(line.series).entries()) {
      if (
        !isWithin(x, explorer.zoom?.x, line.x[along]) ||
        !isWithin(y, explorer.zoom?.y, line.y[along])
      )
        continue;
      yield [
        ...t.axes.map((axis) => axis.values[placeIn(axis, k)]),
        ...view.settingsAt(k).map(([, value]) => value),
        ...extra.map(() => of(t, k)),
        t.value[k],
        t.lower[k],
        t.upper[k],
        header.statuses[t.status[k]].replace(" ", "_"),
        t.reasons[t.reason[k]],
      ];
    }
  }
}

function listRows() {
  const listing = byId("explorer-rows");
  listing.replaceChildren();
  if (!listing.closest("details").open) return;
  for (const row of rows()) {
    const tag = listing.rows.length ? "td" : "th",
      cells = listing.insertRow();
    if (listing.rows.length > MOST_ROWS) return cells.append("The CSV has the rest.");
    const text = (value) =>
      typeof value === "string" ? value : Number.isNaN(value) ? "" : numberText(value, 8);
    cells.append(...row.map((value) => element(tag, {}, text(value))));
  }
}

function csvField(value) {
  if (typeof value !== "string")
    return Number.isNaN(value) ? "" : `${value}`.replace("Infinity", "inf");
  const inert = /^\s*[-=+@]/.test(value) ? `'${value}` : value; // a spreadsheet would run it
  return /[",\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

function redraw(zoom, keepsAddress) {
  view.isZoomed = !!zoom;
  explorer.draw(zoom);
  byId("explorer-note").replaceChildren(
    ...explorer.scene.notes.map((note) => element("div", {}, note)),
  );
  listRows();
  if (!keepsAddress) history.replaceState(null, "", view.address(zoom));
}

// Controls.

function fill(id, names, chosen, textOf = (name) => name) {
  byId(`explorer-${id}`).replaceChildren(
    ...names.map((name) => new Option(name ? textOf(name) : "(none)", name)),
  );
  byId(`explorer-${id}`).value = chosen;
}

function valueControl(axis) {
  const isLong = axis.length > MOST_OPTIONS,
    shown = element("output");
  const control = isLong
    ? element("input", { type: "range", min: 0, max: axis.length - 1 })
    : element("select", {}, ...range(axis.length).map((k) => new Option(nameAt(axis, k), k)));
  const name = () => {
    if (isLong) control.ariaValueText = shown.textContent = textAt(axis, +control.value);
  };
  Object.assign(control, { name: axis.name, value: view.placeOn(axis) });
  control.addEventListener("input", () => {
    view.chosen.set(axis.name, axis.values[+control.value]);
    name();
    redraw();
  });
  name();
  return element("label", {}, axis.caption, control, shown);
}

// Takes the first of the wanted axes that can serve, or else any that varies.
function arrange(xs, series) {
  const first = (names, taken) =>
    [...names.map((name) => axisOf(view.table, name)), ...view.varying.reverse()].find(
      (axis) => axis?.length > 1 && axis !== taken,
    );
  const x = first(xs) ?? view.table.axes.at(-1);
  if (x.name !== view.x || !scalesOf(x).includes(view.scale)) view.scale = x.scale;
  view.x = x.name;
  view.series = series[0] === "" ? undefined : first(series, x)?.name;
}

// The method's control starts at one that has something to show. From then on only the reader moves it.
function chooseFirstMethod() {
  const methods = axisOf(view.table, "method");
  if (view.chosen.has("method") || !view.fixed.includes(methods)) return;
  for (const label of [header.lead, ...methods.labels, header.lead]) {
    view.chosen.set("method", label);
    if (view.rows.some((series) => view.line(series).some((y) => Number.isFinite(y) && y !== 0)))
      return;
  }
}

function refresh(zoom, keepsAddress) {
  chooseFirstMethod();
  const names = view.varying.map((axis) => axis.name),
    isMap = view.kind === "map";
  const caption = (name) => axisOf(view.table, name).caption;
  fill("measure", offered, view.measure);
  fill("x", [...new Set([...names, view.x])], view.x, caption);
  fill("series", [...names.filter((name) => name !== view.x), ""], view.series ?? "", caption);
  fill("scale", scalesOf(view.xAxis), view.scale);
  byId("explorer-view").value = view.kind;
  byId("explorer-scale").disabled = isMap;
  byId("explorer-series-name").textContent = isMap ? "along y" : "coloured by";
  Object.assign(byId("explorer-log"), {
    checked: view.isLog,
    disabled: isMap && !!MEASURES[view.measure].isSigned,
  });
  byId("explorer-values").replaceChildren(
    ...view.fixed.filter((axis) => axis.length > 1).map(valueControl),
  );
  redraw(zoom, keepsAddress);
}

const CHANGES = {
  measure(name) {
    const isOtherTable = MEASURES[name].table !== MEASURES[view.measure].table;
    Object.assign(view, { measure: name, isLog: !!MEASURES[name].isLog });
    const xs = view.table === tables.cells ? [header.along] : [header.choice, header.across];
    if (isOtherTable) arrange(xs, [view.series, header.coloured]);
  },
  view(name) {
    view.kind = name;
    if ((name === "map" && view.series === "method") || !view.series)
      arrange([view.x], [header.across]);
  },
  x: (name) => arrange([name], [view.series ?? "", view.x]),
  series: (name) => arrange([view.x], [name]),
  scale: (name) => (view.scale = name),
  log: () => (view.isLog = byId("explorer-log").checked),
};
for (const [name, change] of Object.entries(CHANGES)) {
  byId(`explorer-${name}`).addEventListener("change", (event) => {
    change(event.target.value);
    refresh();
  });
}

function toggleCurve({ curveNumber }) {
  if (view.kind !== "curves") return false;
  const hidden = view.hidden.get(view.series) ?? new Set(),
    value = view.seriesAxis.values[view.rows[curveNumber]];
  if (!hidden.delete(value)) hidden.add(value);
  view.hidden.set(view.series, hidden);
  redraw(explorer.zoom);
  return false; // or Plotly would toggle it again
}

function followAddress() {
  const found = View.at(location.hash);
  if (!found.view) return false;
  view = found.view;
  refresh(found.zoom, true);
  byId("explorer").scrollIntoView();
  return true;
}

byId("explorer-picture").onclick = () => explorer.save("png", view.measure);
byId("explorer-svg").onclick = () => explorer.save("svg", view.measure);
byId("explorer-csv").onclick = () => {
  const lines = Array.from(rows(), (row) => `${row.map(csvField).join(",")}\n`);
  download(URL.createObjectURL(new Blob(lines, { type: "text/csv" })), view.measure, ".csv");
};
byId("explorer-rows").closest("details").addEventListener("toggle", listRows);
addEventListener("hashchange", followAddress);
// The contents leave the address alone while it holds a view.
document.querySelector("nav").addEventListener("click", (event) => {
  if (!event.target.hash || !View.at(location.hash).view) return;
  event.preventDefault();
  byId(event.target.hash.slice(1)).scrollIntoView();
});

const hasValues = ({ table, of }) =>
  tables[table]?.status.some((_, k) => Number.isFinite(of(tables[table], k)));
const offered = Object.keys(MEASURES).filter((name) => name === "psi" || hasValues(MEASURES[name]));
byId("explorer-frame").append(explorer.frame);
byId("explorer").hidden = false;
for (const note of document.querySelectorAll(".scriptless")) note.hidden = true;
if (!followAddress()) {
  view = new View({ measure: "psi", x: tables.cells.axes.at(-1).name });
  arrange([header.along], [header.coloured]);
  refresh(undefined, true);
}
explorer.plot.on("plotly_legendclick", toggleCurve);
