// The report's explorer. explorer.py packs what it reads, and page.html has its elements.
"use strict";
(async () => {
  const MOST_CURVES = 24, MOST_MARKERS = 80, MOST_TICKS = 12, MOST_OPTIONS = 300, MOST_ROWS = 1000;
  const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"];
  const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];
  const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "x", "triangle-down"];
  const ARRAYS = {
    value: Float64Array, lower: Float64Array, upper: Float64Array,
    error: Float32Array, reason: Uint32Array, status: Uint8Array,
  };
  const IMPRECISE = 2, BELOW_TARGET = 1e-9;
  const MEASURES = {
    psi: { table: "cells", isLog: true, of: (t, k) => t.value[k] },
    "relative error": { table: "cells", isShare: true, isSigned: true, of: (t, k) => t.error[k] },
    "half-width": {
      table: "cells", isLog: true, isShare: true,
      of: (t, k) => (t.upper[k] - t.lower[k]) / (2 * Math.abs(t.value[k])),
    },
    capital: { table: "capitals", of: (t, k) => t.value[k] },
  };
  const byId = (id) => document.getElementById(id);
  const range = (length) => Array.from({ length }, (_, k) => k);

  // Reading the page's blocks.

  function unpack(id) {
    const text = atob(byId(`block-${id}`).textContent), bytes = new Uint8Array(text.length);
    for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
  }

  async function readTable(name, { axes, reasons }) {
    let size = 1;
    for (const axis of [...axes].reverse()) {
      axis.numbers = axis.numbers?.map((x) => x ?? Infinity);
      axis.length = (axis.labels ?? axis.numbers).length;
      axis.stride = size;
      size *= axis.length;
    }
    const table = { axes, reasons, size }, buffer = await unpack(name).arrayBuffer();
    let offset = 0;
    for (const [key, Type] of Object.entries(ARRAYS)) {
      table[key] = new Type(buffer, offset, size);
      offset += table[key].byteLength;
    }
    return table;
  }

  const library = document.createElement("script");
  library.textContent = await unpack("plotly").text();
  document.head.append(library);
  const header = await unpack("header").json(), tables = {};
  for (const [name, described] of Object.entries(header.tables)) {
    tables[name] = await readTable(name, described);
  }

  // Words.

  function numberText(x, digits = 7) {
    if (!Number.isFinite(x)) return Number.isNaN(x) ? "no value" : x > 0 ? "∞" : "−∞";
    const size = Math.abs(x);
    if (size && (size < 1e-4 || size >= 1e15)) return (+x.toPrecision(digits)).toExponential();
    return x.toLocaleString("en", { maximumSignificantDigits: digits, useGrouping: size >= 1e4 });
  }
  const valueAt = (axis, k) => (axis.labels ?? axis.numbers)[k];
  const textAt = (axis, k) => (axis.labels ? axis.labels[k] : numberText(axis.numbers[k], 12));
  // Plotly reads its texts as markup.
  const plain = (text) => text.replace(/[&<>$]/g, (c) => `&#${c.charCodeAt(0)};`);
  const short = (text) => plain(text.length > 40 ? `${text.slice(0, 20)}…${text.slice(-19)}` : text);
  const measureText = (x) =>
    measure().isShare && !Number.isNaN(x) ? `${numberText(100 * x, 3)}%` : numberText(x);

  // What is shown.

  const state = { measure: "psi", view: "curves", isLog: true, chosen: new Map() };
  const measure = () => MEASURES[state.measure];
  const table = () => tables[measure().table];
  const named = (name) => table().axes.find((axis) => axis.name === name);
  const varying = () => table().axes.filter((axis) => axis.length > 1);
  const fixed = () => table().axes.filter((axis) => axis !== state.x && axis !== state.series);
  const placeOn = (axis) =>
    Math.max((axis.labels ?? axis.numbers).indexOf(state.chosen.get(axis.name)), 0);

  function evenly(places, most) {
    if (places.length <= most) return places;
    return range(most).map((k) => places[Math.round((k * (places.length - 1)) / (most - 1))]);
  }

  function shownSeries() {
    const axis = state.series;
    if (!axis) return [0];
    if (state.view === "map" || axis.length <= MOST_CURVES) return range(axis.length);
    const resamples = new Set(axis.resamples);
    return evenly(range(axis.length).filter((k) => !resamples.has(k)), MOST_CURVES);
  }

  function cellAt(along, series) {
    const start = fixed().reduce((sum, axis) => sum + placeOn(axis) * axis.stride, 0);
    return start + along * state.x.stride + series * (state.series?.stride ?? 0);
  }

  function line(series, of = measure().of) {
    const start = cellAt(0, series), cells = table();
    return range(state.x.length).map((k) => of(cells, start + k * state.x.stride));
  }

  // The names and the values of what a cell's scenario sets.
  const settingsAt = (t, k) => t.axes.flatMap((axis) => Object.entries(axis.settings ?? {})
    .map(([name, values]) => [name, values[Math.floor(k / axis.stride) % axis.length]]));

  function describe(along, series) {
    const t = table(), k = cellAt(along, series), value = measure().table === "cells" ? "psi" : "capital";
    const lines = [[state.series, series], [state.x, along]]
      .filter(([axis]) => axis).map(([axis, place]) => `${axis.name} ${textAt(axis, place)}`);
    for (const [name, x] of settingsAt(t, k)) {
      if (x !== "") lines.push(`${name} ${typeof x === "string" ? x : numberText(x)}`);
    }
    if (state.measure !== value) lines.push(`${state.measure} ${measureText(measure().of(t, k))}`);
    lines.push(`${value} ${numberText(t.value[k], 8)}`);
    if (!Number.isNaN(t.lower[k])) {
      lines.push(`band ${numberText(t.lower[k], 10)} to ${numberText(t.upper[k], 10)}`);
    }
    lines.push([header.statuses[t.status[k]], t.reasons[t.reason[k]]].filter(Boolean).join(": "));
    return lines;
  }

  // Drawing.

  const plot = byId("explorer-plot"), tip = byId("explorer-tip");
  const drawable = (y) => (Number.isFinite(y) && (y > 0 || !state.isLog) ? y : null);
  const isEven = () => state.view === "map" || state.scale === "even";
  const xPlaces = () => (isEven() ? range(state.x.length) : state.x.numbers);

  function evenAxis(axis) {
    const tickvals = evenly(range(axis.length), MOST_TICKS);
    const text = (k) => (axis.labels ? short(axis.labels[k]) : numberText(axis.numbers[k], 4));
    return { type: "linear", tickvals, ticktext: tickvals.map(text), zeroline: false };
  }

  function curves() {
    const shown = shownSeries(), hasMarkers = state.x.length <= MOST_MARKERS;
    return shown.map((series, n) => {
      const color = COLOURS[n % COLOURS.length], symbol = SYMBOLS[n % SYMBOLS.length];
      const y = line(series).map(drawable), statuses = line(series, (t, k) => t.status[k]);
      const name = state.series ? short(textAt(state.series, series)) : state.measure;
      // Each curve is narrower than the last and dashed anew, so that coinciding ones all show.
      const weight = 1 - n / Math.max(shown.length, 2);
      return {
        type: "scatter", x: xPlaces(), y, meta: series, hoverinfo: "none",
        name: y.some((value) => value !== null) ? name : `${name} (no values)`,
        mode: state.x.labels ? "markers" : hasMarkers ? "lines+markers" : "lines",
        line: { color, dash: DASHES[n % DASHES.length], width: 1.2 + 2 * weight },
        marker: {
          color, size: 4 + 5 * weight,
          symbol: hasMarkers ? statuses.map((s) => symbol + (s === IMPRECISE ? "-open" : "")) : symbol,
        },
      };
    });
  }

  function map() {
    const { isShare, isSigned } = measure();
    const height = (y) => (state.isLog && drawable(y) !== null ? Math.log10(y) : drawable(y));
    const z = shownSeries().map((series) => line(series).map(height));
    const title = state.isLog ? `log₁₀ ${state.measure}` : state.measure;
    const trace = {
      type: "heatmap", z, hoverinfo: "none", hoverongaps: true, colorscale: "Viridis",
      colorbar: { title: { text: title, side: "right" }, tickformat: isShare && !state.isLog ? "~%" : "" },
    };
    if (!isSigned || state.isLog) return [trace];
    const most = z.flat().reduce((a, b) => Math.max(a, Math.abs(b)), 1e-12), limit = Math.min(most, 1);
    const colorscale = [[0, "#2166ac"], [0.5, "#ffffff"], [1, "#b2182b"]];
    return [{ ...trace, colorscale, zmin: -limit, zmax: limit }];
  }

  // Plotly labels the ticks between powers of ten with one digit, so that 0.05 would read as 5.
  function logTicks(low, high, text, most = Infinity) {
    const stride = Math.max(Math.ceil((high - low) / 8), 1), first = stride * Math.floor(low / stride);
    const leads = high - low > 2.5 ? [1] : high - low > 0.9 ? [1, 2, 5] : [1, 1.5, 2, 3, 4, 5, 6, 8];
    const tickvals = range(Math.ceil((high - first) / stride) + 2)
      .flatMap((k) => leads.map((lead) => +`${lead}e${first + k * stride}`)).filter((y) => y <= most);
    return { tickvals, ticktext: tickvals.map(text) };
  }

  const logRange = (values) =>
    [Math.min, Math.max].map((pick) => Math.log10(values.reduce((a, b) => pick(a, b))));

  function valueAxis(traces) {
    if (!state.isLog) {
      const rangemode = state.measure === "capital" ? "tozero" : "normal";
      return { type: "linear", exponentformat: "SI", tickformat: measure().isShare ? "~%" : "", rangemode };
    }
    const isPsi = state.measure === "psi", targets = isPsi ? header.targets.map(([psi]) => psi) : [];
    const values = traces.flatMap((trace) => trace.y).filter((y) => y !== null).concat(targets);
    if (!values.length) return { type: "log", showticklabels: false };
    let [low, high] = logRange(values);
    // An approximation may pass 1; and what lies far below a target would press it to the top.
    if (isPsi) [low, high] = [Math.min(low, 0), Math.min(high, 0)];
    if (targets.length) low = Math.max(low, Math.log10(targets[0] * BELOW_TARGET));
    const margin = Math.max(0.04 * (high - low), 0.1);
    const ticks = logTicks(low, high, measureText, isPsi ? 1 : Infinity);
    return { type: "log", ...ticks, range: [low - margin, high + margin] };
  }

  function xAxis() {
    if (isEven()) return evenAxis(state.x);
    const positive = state.x.numbers.filter((x) => x > 0), axis = { type: state.scale, zeroline: false };
    if (state.scale === "linear" || !positive.length) return { ...axis, exponentformat: "SI" };
    return { ...axis, ...logTicks(...logRange(positive), (x) => numberText(x)) };
  }

  function targetLines() {
    if (state.measure !== "psi" || state.view !== "curves") return [];
    return header.targets.map(([psi, text]) => ({
      type: "line", xref: "paper", x0: 0, x1: 1, y0: psi, y1: psi,
      line: { color: "#1a1a1a", width: 1, dash: "dot" },
      label: { text: `target ${text}`, textposition: "end", yanchor: "bottom", font: { size: 11 } },
    }));
  }

  function draw() {
    const isMap = state.view === "map", traces = isMap ? map() : curves();
    const where = fixed().filter((axis) => axis.length > 1)
      .map((axis) => `${axis.name} ${short(textAt(axis, placeOn(axis)))}`);
    const yaxis = !isMap ? valueAxis(traces) : state.series ? evenAxis(state.series) : { visible: false };
    const titled = (axis, text) => ({ ...axis, title: { text }, automargin: true, showgrid: !isMap });
    Plotly.react(plot, traces, {
      title: { text: where.join(", "), font: { size: 13 } },
      xaxis: titled(xAxis(), state.x.name),
      yaxis: titled(yaxis, isMap ? state.series?.name : state.measure),
      shapes: targetLines(), showlegend: !isMap && !!state.series,
      legend: { title: { text: state.series?.name } },
      hovermode: "closest", height: 440, margin: { t: 36, r: 10, b: 45, l: 60 },
      font: { family: "system-ui, sans-serif" }, plot_bgcolor: isMap ? "#bdbdbd" : "#ffffff",
    }, { displayModeBar: false, responsive: true, doubleClick: "autosize", showTips: false });
    const count = shownSeries().length, all = state.series?.length ?? 1;
    byId("explorer-note").textContent =
      count < all ? `${count} of ${numberText(all)} curves are drawn; the map has them all.` : "";
    state.cursor = null;
    byId("explorer-readout").textContent = "";
    listRows();
  }

  // Reading values off the plot.

  function showTip({ points: [point], event }) {
    const [along, series] =
      state.view === "map" ? [point.x, point.y] : [point.pointNumber, point.data.meta];
    const box = plot.getBoundingClientRect(), x = event.clientX - box.left;
    tip.textContent = describe(along, series).join("\n");
    tip.hidden = false;
    tip.style.left = `${x > box.width / 2 ? x - tip.offsetWidth - 14 : x + 14}px`;
    tip.style.top = `${event.clientY - box.top + 10}px`;
  }

  function moveCursor(event) {
    const far = state.x.length, shown = shownSeries(), up = state.view === "map" ? 1 : -1;
    const step = {
      ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, up], ArrowDown: [0, -up],
      Home: [-far, 0], End: [far, 0],
    }[event.key];
    if (!step) return;
    event.preventDefault();
    const within = (place, length) => Math.min(Math.max(place, 0), length - 1);
    const [along, n] = (state.cursor = state.cursor
      ? [within(state.cursor[0] + step[0], far), within(state.cursor[1] + step[1], shown.length)]
      : [event.key === "End" ? far - 1 : 0, 0]);
    byId("explorer-readout").textContent = describe(along, shown[n]).join("; ");
    const y = state.view === "map" ? n : drawable(line(shown[n])[along]), x = xPlaces()[along];
    const ring = {
      type: "circle", xsizemode: "pixel", ysizemode: "pixel", xanchor: x, yanchor: y,
      x0: -9, x1: 9, y0: -9, y1: 9, line: { color: "#1a1a1a", width: 2 },
    };
    Plotly.relayout(plot, { shapes: [...targetLines(), ...(y === null ? [] : [ring])] });
  }

  // The view as rows.

  function* rows() {
    const t = table(), extra = ["psi", "capital"].includes(state.measure) ? [] : [state.measure];
    const value = measure().table === "cells" ? "psi" : "capital";
    const names = [...t.axes.map((axis) => axis.name), ...settingsAt(t, 0).map(([name]) => name)];
    yield [...names, ...extra, value, "lower", "upper", "status", "reason"];
    for (const series of shownSeries()) {
      const start = cellAt(0, series);
      for (let along = 0; along < state.x.length; along++) {
        const k = start + along * state.x.stride;
        yield [
          ...t.axes.map((axis) => valueAt(axis, Math.floor(k / axis.stride) % axis.length)),
          ...settingsAt(t, k).map(([, x]) => x),
          ...extra.map(() => measure().of(t, k)), t.value[k], t.lower[k], t.upper[k],
          header.statuses[t.status[k]].replace(" ", "_"), t.reasons[t.reason[k]],
        ];
      }
    }
  }

  function listRows() {
    const listing = byId("explorer-rows");
    listing.replaceChildren();
    if (!listing.closest("details").open) return;
    for (const row of rows()) {
      const isFirst = !listing.rows.length, cells = listing.insertRow();
      if (listing.rows.length > MOST_ROWS) {
        cells.append("The CSV has the rest.");
        return;
      }
      for (const value of row) {
        const cell = cells.appendChild(document.createElement(isFirst ? "th" : "td"));
        cell.textContent = typeof value === "string" ? value : Number.isNaN(value) ? "" : numberText(value, 8);
      }
    }
  }

  function csvField(value) {
    if (typeof value !== "string") return Number.isNaN(value) ? "" : `${value}`.replace("Infinity", "inf");
    const inert = /^\s*[-=+@]/.test(value) ? `'${value}` : value; // a spreadsheet would run it
    return /[",\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
  }

  function save(href, extension) {
    const download = `${header.name} ${state.measure}`.replace(/[^\w.-]+/g, "_") + extension;
    Object.assign(document.createElement("a"), { href, download }).click();
  }

  // Controls.

  function fill(select, names, chosen) {
    select.replaceChildren(...names.map((name) => new Option(name || "(none)", name)));
    select.value = chosen;
  }

  function valueControl(axis) {
    const label = document.createElement("label"), isLong = axis.length > MOST_OPTIONS;
    const control = document.createElement(isLong ? "input" : "select");
    const shown = document.createElement("output");
    if (isLong) Object.assign(control, { type: "range", min: 0, max: axis.length - 1 });
    else control.append(...range(axis.length).map((k) => new Option(textAt(axis, k), k)));
    const name = () => {
      if (isLong) control.ariaValueText = shown.textContent = textAt(axis, +control.value);
    };
    Object.assign(control, { name: axis.name, value: placeOn(axis) });
    control.addEventListener("input", () => {
      state.chosen.set(axis.name, valueAt(axis, +control.value));
      name();
      draw();
    });
    name();
    label.append(axis.name, control, shown);
    return label;
  }

  // The first of the wanted axes that can serve, or else any that varies.
  function arrange(xs, series) {
    const first = (names, taken) =>
      [...names.map(named), ...varying().reverse()].find((axis) => axis?.length > 1 && axis !== taken);
    const x = first(xs) ?? table().axes.at(-1);
    if (x.name !== state.x?.name) state.scale = x.scale;
    state.x = x;
    state.series = series[0] === "" ? undefined : first(series, x);
  }

  function refresh() {
    const names = varying().map((axis) => axis.name), isFinite = state.x.numbers?.every(Number.isFinite);
    fill(byId("explorer-x"), names.length ? names : [state.x.name], state.x.name);
    fill(byId("explorer-series"), [...names.filter((x) => x !== state.x.name), ""], state.series?.name ?? "");
    fill(byId("explorer-scale"), isFinite ? ["linear", "log", "even"] : ["even"], state.scale);
    byId("explorer-scale").disabled = state.view === "map";
    byId("explorer-series-name").textContent = state.view === "map" ? "along y" : "coloured by";
    byId("explorer-log").checked = state.isLog;
    byId("explorer-values").replaceChildren(...fixed().filter((a) => a.length > 1).map(valueControl));
    draw();
  }

  const hasValues = ({ table: name, of }) =>
    tables[name]?.status.some((_, k) => Number.isFinite(of(tables[name], k)));

  // `exact` has no error of its own, so an empty view moves on to a method that has values.
  function chooseMethodWithValues() {
    const methods = named("method");
    if (!fixed().includes(methods)) return;
    const before = valueAt(methods, placeOn(methods));
    for (const label of [before, ...methods.labels, before]) {
      state.chosen.set("method", label);
      const isFilled = (series) => line(series).some((y) => Number.isFinite(y) && y !== 0);
      if (shownSeries().some(isFilled)) return;
    }
  }

  const CHANGES = {
    measure(name) {
      const isOtherTable = MEASURES[name].table !== measure().table;
      Object.assign(state, { measure: name, isLog: !!MEASURES[name].isLog });
      const xs = name === "capital" ? [header.choice, header.across] : [header.along];
      if (isOtherTable) arrange(xs, [state.series?.name, header.coloured]);
      chooseMethodWithValues();
    },
    view(name) {
      state.view = name;
      const isForMethods = name === "map" && state.series?.name === "method";
      if (isForMethods || !state.series) arrange([state.x.name], [header.across]);
      chooseMethodWithValues();
    },
    x: (name) => arrange([name], [state.series?.name ?? "", state.x.name]),
    series: (name) => arrange([state.x.name], [name]),
    scale: (name) => (state.scale = name),
    log: () => (state.isLog = byId("explorer-log").checked),
  };
  for (const [name, change] of Object.entries(CHANGES)) {
    byId(`explorer-${name}`).addEventListener("change", (event) => {
      change(event.target.value);
      refresh();
    });
  }
  byId("explorer-picture").addEventListener("click", async () => {
    save(await Plotly.toImage(plot, { format: "png", width: 900, height: 480, scale: 2 }), ".png");
  });
  byId("explorer-csv").addEventListener("click", () => {
    const lines = Array.from(rows(), (row) => `${row.map(csvField).join(",")}\n`);
    save(URL.createObjectURL(new Blob(lines, { type: "text/csv" })), ".csv");
  });
  byId("explorer-rows").closest("details").addEventListener("toggle", listRows);
  plot.addEventListener("keydown", moveCursor);

  const offered = Object.keys(MEASURES).filter((name) => name === "psi" || hasValues(MEASURES[name]));
  fill(byId("explorer-measure"), offered, state.measure);
  state.chosen.set("method", header.lead);
  arrange([header.along], [header.coloured]);
  byId("explorer").hidden = false;
  byId("explorer-absent").hidden = true;
  refresh();
  plot.on("plotly_hover", showTip);
  plot.on("plotly_unhover", () => (tip.hidden = true));
})();
