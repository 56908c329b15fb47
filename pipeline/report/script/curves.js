// The scene of a view as curves.
const MOST_MARKERS = 80,
  EXACT_COLOUR = "#9a9a9a";
const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "x", "star"];
const BELOW_TARGET = 1e-7; // what lies further below a target would press it against the top
const FOCUS = 1e3; // how far a figure follows other methods away from the exact curve

const counted = (count, one, many) => (count === 1 ? `1 ${one}` : `${numberText(count)} ${many}`);

// A look goes by the place on the axis, so that a method has the same one in every plot.
function lookOf(axis, place, rank = place) {
  if (kindOf(axis, place) === "exact")
    return { color: EXACT_COLOUR, dash: "solid", symbol: "circle", width: 5, size: 5 };
  if (axis?.name === "method")
    rank = range(place).filter((k) => kindOf(axis, k) !== "exact").length;
  const dash =
    DASHES[
      (axis?.name === "method" ? rank + 1 : Math.floor(rank / COLOURS.length)) % DASHES.length
    ];
  return {
    color: COLOURS[rank % COLOURS.length],
    dash,
    symbol: SYMBOLS[rank % SYMBOLS.length],
    width: 1.7,
    size: 6,
  };
}

// The horizontal axis, and the place of each value on it. On a log scale, 0 stands apart at the left.
function placesAlong(view) {
  const axis = view.xAxis,
    { numbers, heading, length } = axis;
  if (view.scale === "even")
    return [evenAxis(heading, length, (k) => tickAt(axis, k), 0.3), range(length)];
  if (view.scale === "linear")
    return [linearAxis(heading, axis.isShare, { zeroline: false }), numbers];
  const least = numbers.find((x) => x > 0);
  const zero = numbers[0] === 0 ? least / Math.max((numbers.at(-1) / least) ** 0.25, 3) : undefined;
  const places = numbers.map((x) => x || zero);
  return [logAxis(heading, places, { zero, text: axis.isShare ? shareText : tickText }), places];
}

function valueAxis(view, lines, notes) {
  const { isShare, isSigned } = MEASURES[view.measure],
    title = header.headings[view.measure] ?? view.measure;
  if (!view.isLog)
    return linearAxis(title, isShare, view.measure === "capital" ? { rangemode: "tozero" } : {});
  const drawn = (some) => some.flatMap((line) => line.y).filter((y) => y !== null);
  const values = drawn(lines),
    text = isShare ? shareText : tickText;
  if (!values.length || view.measure !== "psi") {
    const [low, high] = values.length ? extent(values) : [],
      spread = Math.max((10 * low) / high, 1) ** 0.5;
    return logAxis(isSigned ? `size of the ${title}` : title, values, {
      text,
      limits: [low / spread, high * spread],
    });
  }
  const targets = header.targets.map(([psi]) => psi),
    exact = drawn(lines.filter((line) => line.kind === "exact"));
  const ends = lines.flatMap((line) => line.resampled.flat()).filter((y) => y > 0);
  let [low, high] = extent([...values, ...ends, ...targets]);
  if (view.isFigure && exact.length) {
    const [least, most] = extent([...exact, ...targets]);
    [low, high] = [Math.max(low, least / FOCUS), Math.min(high, most * FOCUS, 1.5)];
  }
  if (targets.length) low = Math.max(low, targets[0] * BELOW_TARGET);
  const beyond = values.filter((y) => y < low || y > high).length;
  if (beyond && view.isFigure)
    notes.push("Some values lie beyond the scale; the explorer has them.");
  else if (beyond && !view.isZoomed)
    notes.push(
      `${counted(beyond, "value lies", "values lie")} below the scale; double-click to fit all.`,
    );
  return logAxis(title, values, { text, limits: [low, high] });
}

function curveOf(view, series, rank, x) {
  const t = view.table,
    axis = view.seriesAxis,
    cells = view.cells(series),
    values = view.line(series);
  const { hasBand, isSigned } = MEASURES[view.measure],
    methods = axisOf(t, "method");
  const kind = methods && kindOf(methods, placeIn(methods, cells[0]));
  const drawable = (y) => (Number.isFinite(y) && (y > 0 || !view.isLog) ? y : null);
  const isSized = isSigned && view.isLog; // the plot has the sizes, and the markers the signs
  const y = values.map((value) => drawable(isSized ? Math.abs(value) : value));
  const { color, dash, symbol, width, size } = lookOf(axis, series, rank),
    isEmpty = y.every((v) => v === null);
  const name = axis
    ? short(axis.labels ? nameAt(axis, series) : wordsAt(axis, series))
    : view.measure;
  const isMarked = (k) =>
    x.length <= MOST_MARKERS ||
    t.status[cells[k]] === IMPRECISE ||
    (y[k - 1] ?? y[k + 1] ?? null) === null ||
    (isSized && k % Math.ceil(x.length / MOST_MARKERS) === 0);
  const symbolAt = (k) =>
    (isSized ? (values[k] < 0 ? "triangle-down" : "circle") : symbol) +
    (t.status[cells[k]] === IMPRECISE ? "-open" : "");
  const isScatter =
    view.xAxis.labels ||
    (hasBand && kind === "estimator" && axis === methods && x.length <= MOST_MARKERS);
  const trace = {
    type: "scatter",
    x,
    y,
    name: plain(isEmpty ? `${name} (no values)` : name),
    key: name,
    mode: isScatter ? "markers" : "lines+markers",
    line: { color, dash, width },
    marker: {
      color,
      opacity: 1,
      line: { width: 0 },
      symbol: x.map((_, k) => symbolAt(k)),
      size: x.map((_, k) => (isMarked(k) ? size + (isSized || isScatter ? 2 : 0) : 0)),
    },
    visible: view.isHidden(series) ? "legendonly" : true,
  };
  if (hasBand) {
    const gaps = (ends) => cells.map((k) => Math.abs(ends[k] - t.value[k]) || 0);
    trace.error_y = {
      type: "data",
      array: gaps(t.upper),
      arrayminus: gaps(t.lower),
      color,
      thickness: 1.3,
      width: 0,
    };
  }
  const resampled = hasBand ? cells.map((k) => view.resampledAt(k) ?? []) : [];
  return {
    trace,
    series,
    name,
    kind,
    values,
    x,
    y,
    resampled,
    isEmpty,
    describe: (k) => view.describe(cells[k]),
  };
}

// The bootstrap interval of a curve, as a tinted area, or as a bar if it has one point.
function resampledTraces(view, { trace, x, resampled }) {
  const known = range(resampled.length).filter((k) => resampled[k].length);
  if (!known.length) return [];
  const end = (side) =>
    known.map((k) => Math.max(resampled[k][side], view.isLog ? 1e-300 : -Infinity));
  const places = known.map((k) => x[k]),
    color = `${trace.line.color}38`;
  const look = { type: "scatter", mode: "lines", showlegend: false, line: { color, width: 12 } };
  if (known.length > 1 && !view.xAxis.labels) {
    const outline = { x: [...places, ...places.toReversed()], y: [...end(0), ...end(1).reverse()] };
    return [{ ...look, ...outline, fill: "toself", fillcolor: color, line: { width: 0 } }];
  }
  const [lower, upper] = [end(0), end(1)];
  return places.map((place, k) => ({ ...look, x: [place, place], y: [lower[k], upper[k]] }));
}

const level = (y, text, isHighest) => ({
  type: "line",
  xref: "paper",
  x0: 0,
  x1: 1,
  y0: y,
  y1: y,
  line: { color: INK, width: 1, dash: "dot" },
  label: { text, textposition: "end", yanchor: isHighest ? "bottom" : "top", font: { size: 11 } },
});

function curvesScene(view) {
  const [x, places] = placesAlong(view),
    axis = view.seriesAxis,
    { isSigned } = MEASURES[view.measure];
  const curves = view.rows.map((series, rank) => curveOf(view, series, rank, places));
  const lines = curves.filter(({ series }) => !view.isHidden(series));
  const notes = lines
    .filter((line) => line.isEmpty)
    .map(
      ({ name, series }) =>
        `${axis ? name : "The curve"} has no values${view.isFigure ? " in some panels" : ""}: ${view.whyEmpty(series)}.`,
    );
  const undrawn = lines
    .filter((line) => !line.isEmpty)
    .flatMap(({ values, y }) =>
      values.filter((value, k) => y[k] === null && Number.isFinite(value)),
    ).length;
  const low = isSigned ? "0" : "0 or less";
  if (undrawn && view.isFigure) notes.push(`Values of ${low} cannot be drawn on a log scale.`);
  else if (undrawn)
    notes.push(
      `${counted(undrawn, "value is", "values are")} ${low}, which a log scale cannot show.`,
    );
  if (isSigned && view.isLog) notes.push("A triangle is an error below 0, which understates ruin.");
  if (
    !view.only &&
    curves.length < (axis?.length ?? 1) - (view.isFigure ? (axis?.resamples?.length ?? 0) : 0)
  ) {
    notes.push(
      `${curves.length} of ${numberText(axis.length)} curves are drawn; the map has them all.`,
    );
  }
  if (
    isSigned &&
    view.series !== "method" &&
    lines.length &&
    lines.every((line) => line.kind === "exact")
  ) {
    notes.splice(
      0,
      notes.length,
      "The exact value has no error of its own: choose another method.",
    );
  }
  return {
    title: view.title,
    x,
    y: valueAxis(view, lines, notes),
    lines,
    notes,
    hasKeys: !!axis,
    traces: [
      ...curves.map(({ trace }) => trace),
      ...lines.flatMap((line) => resampledTraces(view, line)),
    ],
    shapes:
      view.measure === "psi"
        ? header.targets.map(([psi, text], k, all) =>
            level(psi, `target ${text}`, k === all.length - 1),
          )
        : [],
  };
}
