// A view: one measure of one table, along two axes, at one value of each of the others.
const MOST_CURVES = 24,
  IMPRECISE = 2;
const MEASURES = {
  psi: { table: "cells", isLog: true, hasBand: true, of: (t, k) => t.value[k] },
  "relative error": { table: "cells", isShare: true, isSigned: true, of: (t, k) => t.error[k] },
  "half-width": {
    table: "cells",
    isLog: true,
    isShare: true,
    of: (t, k) => (t.upper[k] - t.lower[k]) / (2 * Math.abs(t.value[k])),
  },
  capital: { table: "capitals", hasBand: true, of: (t, k) => t.value[k] },
};
for (const [table, { further }] of Object.entries(tables)) {
  for (const name of Object.keys(further)) {
    MEASURES[name] = { table, isLog: table === "cells", of: (t, k) => t.further[name][k] };
  }
}

const textAt = (axis, k) => (axis.labels ? axis.labels[k] : numberText(axis.numbers[k], 12));
const nameAt = (axis, k) => textAt(axis, k) + (axis.refuted?.includes(k) ? " (refuted)" : "");
const wordsAt = (axis, k) => axis.words?.[k] ?? `${axis.name} ${textAt(axis, k)}`;
const tickAt = (axis, k) =>
  axis.labels ? nameAt(axis, k) : (axis.isShare ? shareText : tickText)(axis.numbers[k], 4);
const kindOf = (axis, k) => (axis?.name === "method" ? header.kinds[axis.labels[k]] : undefined);

function withoutResamples(axis) {
  const resamples = new Set(axis.resamples);
  return range(axis.length).filter((k) => !resamples.has(k));
}

class View {
  // `x` and `series` are names of axes. `chosen` and `hidden` hold values, by the name of the axis.
  constructor(settings) {
    const defaults = { kind: "curves", chosen: new Map(), hidden: new Map() };
    Object.assign(this, defaults, { isLog: !!MEASURES[settings.measure].isLog }, settings);
    this.scale ??= this.xAxis.scale;
  }

  get table() {
    return tables[MEASURES[this.measure].table];
  }
  get xAxis() {
    return axisOf(this.table, this.x);
  }
  get seriesAxis() {
    return axisOf(this.table, this.series);
  }
  get varying() {
    return this.table.axes.filter((axis) => axis.length > 1);
  }
  get fixed() {
    return this.table.axes.filter(({ name }) => name !== this.x && name !== this.series);
  }
  get valueName() {
    return this.table === tables.cells ? "psi" : "capital";
  }
  get title() {
    const varied = this.fixed.filter(
      (axis) => axis.length > 1 && !(this.among && axis.name === "method"),
    );
    return varied.map((axis) => short(wordsAt(axis, this.placeOn(axis)), 60)).join(", ");
  }

  placeOn(axis) {
    return Math.max(axis.values.indexOf(this.chosen.get(axis.name)), 0);
  }
  isHidden(series) {
    return (
      this.kind === "curves" && !!this.hidden.get(this.series)?.has(this.seriesAxis.values[series])
    );
  }

  // The places on the series' axis that have a curve, or a row of the map.
  get rows() {
    const axis = this.seriesAxis;
    if (!axis) return [0];
    if (this.only)
      return this.only.map((label) => axis.values.indexOf(label)).filter((k) => k >= 0);
    const places =
      axis.length <= MOST_CURVES && !this.isFigure ? range(axis.length) : withoutResamples(axis);
    return this.kind === "curves"
      ? evenly(places, MOST_CURVES)
      : this.isFigure
        ? places
        : range(axis.length);
  }

  cells(series) {
    const { stride, length } = this.xAxis;
    const start = this.fixed.reduce((sum, axis) => sum + this.placeOn(axis) * axis.stride, 0);
    const first = start + series * (this.seriesAxis?.stride ?? 0);
    return range(length).map((k) => first + k * stride);
  }

  line(series) {
    const { of } = MEASURES[this.measure],
      { table } = this;
    return this.cells(series).map((k) => of(table, k));
  }

  // The names and the values of what a cell's scenario sets.
  settingsAt(cell) {
    return this.table.axes.flatMap((axis) =>
      Object.entries(axis.settings ?? {}).map(([name, values]) => [
        name,
        values[placeIn(axis, cell)],
      ]),
    );
  }

  // psi over the exact value. A relative error of -1 has lost it, so it is worked out anew.
  ratioAt(cell) {
    const t = this.table,
      methods = axisOf(t, "method");
    const exact = methods?.labels.findIndex((label) => header.kinds[label] === "exact") ?? -1;
    if (exact < 0 || Number.isNaN(t.error[cell])) return 1 + t.error[cell];
    return t.value[cell] / t.value[cell + (exact - placeIn(methods, cell)) * methods.stride];
  }

  // The ends of a cell's bootstrap interval, or nothing.
  resampledAt(cell) {
    const other = tables[`${MEASURES[this.measure].table}-resampled`];
    if (!other) return;
    let k = 0;
    for (const axis of other.axes) {
      const own = axisOf(this.table, axis.name);
      const place = own ? axis.values.indexOf(own.values[placeIn(own, cell)]) : 0;
      if (place < 0) return;
      k += place * axis.stride;
    }
    if (!Number.isNaN(other.lower[k] + other.upper[k])) return [other.lower[k], other.upper[k]];
  }

  statusAt(cell) {
    const t = this.table;
    return [header.statuses[t.status[cell]], t.reasons[t.reason[cell]]]
      .filter(Boolean)
      .join(": ")
      .replaceAll("`", "");
  }

  describe(k) {
    const t = this.table,
      { isShare, isSigned, of } = MEASURES[this.measure];
    const lines = [this.seriesAxis, this.xAxis]
      .filter(Boolean)
      .map((axis) => `${axis.name} ${textAt(axis, placeIn(axis, k))}`);
    for (const [name, x] of this.settingsAt(k)) {
      if (x !== "") lines.push(`${name} ${typeof x === "string" ? x : numberText(x)}`);
    }
    if (isSigned) lines.push(`${this.measure} ${errorText(of(t, k), this.ratioAt(k))}`);
    else if (this.measure !== this.valueName)
      lines.push(`${this.measure} ${(isShare ? shareText : numberText)(of(t, k), 4)}`);
    lines.push(`${this.valueName} ${numberText(t.value[k], 8)}`);
    if (!Number.isNaN(t.lower[k]))
      lines.push(`band ${numberText(t.lower[k], 10)} to ${numberText(t.upper[k], 10)}`);
    const resampled = this.resampledAt(k);
    if (resampled) lines.push(`resampled ${resampled.map((x) => numberText(x, 3)).join(" to ")}`);
    return [...lines, this.statusAt(k)];
  }

  // Why a row has nothing to draw.
  whyEmpty(series) {
    const cells = this.cells(series),
      t = this.table,
      methods = axisOf(t, "method");
    const kinds = new Set(cells.map((k) => methods && kindOf(methods, placeIn(methods, k))));
    if (cells.every((k) => Number.isNaN(t.value[k]))) {
      return [...new Set(cells.map((k) => this.statusAt(k)))].slice(0, 2).join("; ");
    }
    if (MEASURES[this.measure].isSigned) {
      return kinds.has("exact")
        ? "the exact value has no error of its own"
        : "no exact value is sure enough to compare with";
    }
    if (this.line(series).some(Number.isFinite))
      return "all are 0 or less, which a log scale cannot show";
    return `this method has no ${this.measure} here`;
  }

  // The view as the fragment of an address, and back.

  address(zoom) {
    const terms = new URLSearchParams({
      show: this.measure,
      as: this.kind,
      x: this.x,
      by: this.series ?? "",
      scale: this.scale,
      log: +this.isLog,
    });
    for (const [name, value] of this.chosen) terms.append(`at.${name}`, value);
    for (const [name, values] of this.hidden)
      for (const value of values) terms.append(`hide.${name}`, value);
    if (zoom) terms.append("zoom", [...zoom.x, ...zoom.y].join("_"));
    return `#${terms}`;
  }

  // Whatever does not fit this page's tables is passed over, so an old address does no harm.
  static at(address) {
    const terms = new URLSearchParams(address.slice(1)),
      measure = terms.get("show");
    const table = Object.hasOwn(MEASURES, measure) && tables[MEASURES[measure].table];
    const x = table && axisOf(table, terms.get("x"));
    if (!x) return {};
    const view = new View({
      measure,
      x: x.name,
      kind: terms.get("as") === "map" ? "map" : "curves",
      isLog: terms.get("log") === "1",
      series: table.axes.find((axis) => axis !== x && axis.name === terms.get("by"))?.name,
      scale: scalesOf(x).find((scale) => scale === terms.get("scale")),
    });
    for (const axis of Object.values(tables).flatMap((each) => each.axes)) {
      const named = (key) =>
        axis.values.filter((value) => terms.getAll(`${key}.${axis.name}`).includes(`${value}`));
      for (const value of named("at")) view.chosen.set(axis.name, value);
      if (named("hide").length) view.hidden.set(axis.name, new Set(named("hide")));
    }
    const ends = terms.get("zoom")?.split("_").map(Number) ?? [];
    const isSane = (x, k) => Number.isFinite(x) && (k % 2 === 0 || x > ends[k - 1]);
    return {
      view,
      zoom:
        ends.length === 4 && ends.every(isSane)
          ? { x: ends.slice(0, 2), y: ends.slice(2) }
          : undefined,
    };
  }
}

const scalesOf = (axis) =>
  axis.numbers?.every(Number.isFinite)
    ? ["linear", ...(axis.numbers[0] >= 0 && axis.numbers.at(-1) > 0 ? ["log"] : []), "even"]
    : ["even"];
