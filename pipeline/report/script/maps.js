// The scenes of a view as a map: of its values, of errors in fixed bands, or of the closest method.
const LIMITS = [0.01, 0.05, 0.1, 0.5]; // sizes of an error at which the shade changes
const SHADES = [
  ["below −50%", "#2166ac"],
  ["−50 to −10%", "#4393c3"],
  ["−10 to −5%", "#92c5de"],
  ["−5 to −1%", "#d1e5f0"],
  ["within 1%", "#ffffff"],
  ["1 to 5%", "#fddbc7"],
  ["5 to 10%", "#f4a582"],
  ["10 to 50%", "#d6604d"],
  ["above 50%", "#b2182b"],
];
const NO_VALUE = ["no value", "#bdbdbd"],
  TIE = ["a near tie", "#ffffff"];
const TIE_FACTOR = 1.2,
  TIE_GAP = 0.001; // an error within this factor of the least, or this near, is as good
const MISSES = ["", "·", "○", "×"]; // by the number of LIMITS that even the closest method passes
const TEXT_WIDTH = 38,
  MARK_WIDTH = 7,
  MOST_TEXT_ROWS = 12; // a cell's least widths, in pixels

const keyTrace = ([name, color]) => ({
  type: "scatter",
  mode: "markers",
  x: [null],
  y: [null],
  name: plain(name),
  key: name,
  marker: { symbol: "square", size: 13, color, line: { color: "#888888", width: 1 } },
});
const steps = (edges, colours) =>
  colours.flatMap((colour, k) => [
    [edges[k], colour],
    [edges[k + 1], colour],
  ]);
const cellWidth = (view, width) => (width - 110) / view.xAxis.length;

function mapScene(view, trace, keys, describe = (cell) => view.describe(cell)) {
  const { xAxis, seriesAxis, rows } = view,
    x = range(xAxis.length);
  const y = seriesAxis
    ? evenAxis(seriesAxis.labels ? "" : seriesAxis.heading, rows.length, (k) =>
        tickAt(seriesAxis, rows[k]),
      )
    : { layout: { visible: false, range: [-0.5, 0.5] } };
  const lines = rows.map((series, row) => {
    const cells = view.cells(series);
    return { series, x, y: x.map(() => row), describe: (k) => describe(cells[k]) };
  });
  const gap = +(x.length <= 40 && rows.length <= 40);
  return {
    title: view.title,
    isMap: true,
    lines,
    notes: [],
    hasKeys: keys.length > 0,
    x: evenAxis(xAxis.heading, x.length, (k) => tickAt(xAxis, k)),
    y,
    height: view.isFigure ? 60 + Math.min(Math.max(26 * rows.length, 105), 200) : undefined,
    traces: [
      { type: "heatmap", xgap: gap, ygap: gap, textfont: { size: 11 }, ...trace },
      ...keys.map(keyTrace),
    ],
  };
}

function cellText(error, ratio) {
  if (Number.isNaN(error)) return "";
  if (ratio <= 0) return "≤ 0";
  if (ratio >= 995 || ratio < 0.01) return `×${ratio.toExponential(0).replace("+", "")}`;
  if (Math.max(ratio, 1 / ratio) >= LARGE_FACTOR) return `×${numberText(ratio, 2)}`;
  const percent = Math.abs(100 * error);
  return percent < 0.05 ? "0" : (error > 0 ? "+" : "−") + percent.toFixed(percent < 9.95 ? 1 : 0);
}

function errorScene(view, width) {
  const z = view.rows.map((series) =>
    view.line(series).map((error) => (Number.isNaN(error) ? null : Math.min(error, 1e30))),
  );
  const edges = [-1, ...LIMITS.toReversed().map((x) => -x), ...LIMITS, 1].map(
    (error) => (error + 1) / 2,
  );
  const trace = {
    z,
    zmin: -1,
    zmax: 1,
    showscale: false,
    colorscale: steps(
      edges,
      SHADES.map(([, colour]) => colour),
    ),
  };
  if (cellWidth(view, width) >= TEXT_WIDTH && z.length <= MOST_TEXT_ROWS) {
    trace.text = view.rows.map((series) =>
      view.cells(series).map((k) => cellText(view.table.error[k], view.ratioAt(k))),
    );
    trace.texttemplate = "%{text}";
  }
  const scene = mapScene(view, trace, [...SHADES, NO_VALUE]);
  if (z.flat().every((error) => !error) && !view.isFigure)
    scene.notes.push(`There is no error to show: ${view.whyEmpty(view.rows[0])}.`);
  return scene;
}

function valuesScene(view) {
  const text = MEASURES[view.measure].isShare ? shareText : tickText,
    values = view.rows.map((series) => view.line(series));
  const height = (y) =>
    !Number.isFinite(y) || (view.isLog && y <= 0) ? null : view.isLog ? Math.log10(y) : y;
  const z = values.map((row) => row.map(height)),
    known = z.flat().filter((y) => y !== null);
  const colorbar = {
    title: { text: plain(header.headings[view.measure] ?? view.measure), side: "right" },
    thickness: 14,
  };
  if (known.length) {
    const [low, high] = extent(known),
      numbers = (view.isLog ? logNumbers : roundNumbers)(low, high, MOST_TICKS);
    const ticks = low < high ? numbers : [view.isLog ? 10 ** low : low];
    Object.assign(colorbar, {
      tickvals: ticks.map(height),
      ticktext: ticks.map((x) => text(x, 6)),
    });
  }
  const scene = mapScene(view, { z, colorscale: "Viridis", colorbar }, []);
  const undrawn = values.flat().filter(Number.isFinite).length - known.length;
  if (undrawn)
    scene.notes.push(
      `${counted(undrawn, "grey cell is", "grey cells are")} 0 or less, which a log scale cannot show.`,
    );
  else if (!known.length) scene.notes.push(`There are no values: ${view.whyEmpty(view.rows[0])}.`);
  return scene;
}

// The closest of the methods in `among`, by its ratio to the exact value.
function closestScene(view, width) {
  const methods = axisOf(view.table, "method"),
    places = view.among.map((label) => methods.labels.indexOf(label)).filter((k) => k >= 0);
  const ranked = (cell) =>
    places
      .map((place, key) => ({
        key,
        cell: cell + (place - placeIn(methods, cell)) * methods.stride,
      }))
      .map((one) => ({
        ...one,
        error: view.table.error[one.cell],
        size: Math.abs(Math.log(Math.max(view.ratioAt(one.cell), 0))),
      }))
      .filter(({ error }) => !Number.isNaN(error))
      .sort((a, b) => a.size - b.size || 0);
  const orders = view.rows.map((series) => view.cells(series).map(ranked));
  const isTie = ([first, second]) =>
    second?.size <= Math.max(TIE_FACTOR * first.size, first.size + TIE_GAP);
  const z = orders.map((row) =>
    row.map((order) => (!order.length ? null : isTie(order) ? places.length : order[0].key)),
  );
  const keys = [
    ...places.map((place) => [methods.labels[place], lookOf(methods, place).color]),
    TIE,
  ];
  const colorscale = steps(
    range(keys.length + 1).map((k) => k / keys.length),
    keys.map(([, colour]) => colour),
  );
  const trace = { z, zmin: -0.5, zmax: keys.length - 0.5, showscale: false, colorscale };
  if (cellWidth(view, width) >= MARK_WIDTH) {
    const passed = ([first]) =>
      first ? LIMITS.slice(0, 3).filter((limit) => Math.abs(first.error) > limit).length : 0;
    Object.assign(trace, {
      text: orders.map((row) => row.map((order) => MISSES[passed(order)])),
      texttemplate: "%{text}",
    });
  }
  const describe = (cell) => [
    ...view.describe(cell).slice(0, 2),
    ...ranked(cell).map(
      (one) => `${keys[one.key][0]} ${errorText(one.error, view.ratioAt(one.cell))}`,
    ),
  ];
  const used = new Set(z.flat());
  return mapScene(
    view,
    trace,
    [...keys.filter((_, k) => used.has(k)), ...(used.has(null) ? [NO_VALUE] : [])],
    describe,
  );
}

function sceneOf(view, width) {
  if (view.kind === "curves") return curvesScene(view);
  if (view.among) return closestScene(view, width);
  return MEASURES[view.measure].isSigned ? errorScene(view, width) : valuesScene(view);
}
