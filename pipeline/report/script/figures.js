// The page's figures. Each is a grid of panels: views of the cube, or plots that figures.py lists.
const PANEL_HEIGHT = 250,
  LONE_HEIGHT = 340,
  BAR_HEIGHT = 28;
const LOOKS = {
  claims: { mode: "markers", marker: { color: INK, size: 5 } },
  fit: { mode: "lines", line: { color: COLOURS[1], width: 2 } },
  survived: { mode: "lines", line: { color: "#8a8a8a", width: 0.8 } },
  ruined: { mode: "lines", line: { color: "#b2182b", width: 1.4 } },
  scatter: { mode: "markers", marker: { color: COLOURS[0], size: 4, opacity: 0.55 } },
  hollow: { mode: "markers", marker: { color: COLOURS[0], size: 5, symbol: "circle-open" } },
  best: { mode: "markers", marker: { color: "#1b7837", size: 21, symbol: "star-open" } },
};

function listedTrace({ look, name, x, y, labels, joined, filled }, rank) {
  const { color, symbol } = lookOf(undefined, rank),
    shared = { x, y, name: plain(name), key: name, showlegend: !!name };
  if (look === "bars") {
    const colours = x.map((length) => (length > 0 ? "#d6604d" : "#4393c3"));
    const marker = {
      color: colours.map((own, k) => (filled[k] ? own : "#ffffff")),
      line: { color: colours, width: 1 },
    };
    return {
      ...shared,
      type: "bar",
      orientation: "h",
      marker,
      text: labels.map(plain),
      textposition: "outside",
      cliponaxis: false,
    };
  }
  const own = LOOKS[look] ?? {
    mode: `${joined ? "lines+" : ""}markers${labels ? "+text" : ""}`,
    line: { color, width: 1.5 },
    marker: { color, symbol, size: 8 },
    text: labels?.map((text) => plain(short(text, 26))),
    textposition: "top center",
    textfont: { size: 11 },
    cliponaxis: false,
  };
  return { ...shared, type: "scatter", ...structuredClone(own) };
}

function listedScene({ title, series, ...plot }) {
  const axis = (name) => {
    const { title: text, scale, limits, names } = plot[name];
    const values = series.flatMap((one) => one[name]).filter((value) => value !== null);
    if (names)
      return {
        ...evenAxis(text, names.length, (k) => names[k]),
        ticks: () => ({
          tickvals: range(names.length),
          ticktext: names.map((x) => plain(short(x, 20))),
        }),
      };
    if (scale === "log")
      return logAxis(
        text,
        values.filter((value) => value > 0),
        { limits },
      );
    return linearAxis(text, scale === "percent", {
      zerolinecolor: "#555555",
      showticklabels: scale !== "bare",
      showgrid: scale !== "bare",
      ...(limits && { range: limits }),
    });
  };
  const lines = series
    .filter(({ x, look }) => x.length && look !== "best")
    .map(({ x, y, name, tips }) => ({
      x,
      y,
      describe: (k) =>
        tips?.[k] ??
        [
          name,
          `${plot.x.title} ${numberText(x[k] ?? NaN, 5)}`,
          `${plot.y.title} ${numberText(y[k] ?? NaN, 5)}`,
        ].filter(Boolean),
    }));
  const loss = {
    type: "rect",
    yref: "paper",
    y0: 0,
    y1: 1,
    x0: plot.x.limits?.[0],
    x1: 0,
    layer: "below",
    fillcolor: "#fdf3ec",
    line: { width: 0 },
  };
  return {
    title,
    x: axis("x"),
    y: axis("y"),
    lines,
    notes: [],
    hasKeys: series.some(({ name }) => name),
    traces: series.map(listedTrace),
    shapes: plot.x.shades_losses && loss.x0 < 0 ? [loss] : [],
    height: plot.y.names && 50 + BAR_HEIGHT * plot.y.names.length,
  };
}

// Up to `most` views, spread evenly over the combinations of the other axes; and how many there are.
function viewsOf({ most, methods, ...settings }) {
  const first = new View({ ...settings, isFigure: true });
  const free = first.fixed.filter(({ name }) => name !== "method"),
    places = free.map(withoutResamples);
  const total = places.reduce((product, own) => product * own.length, 1);
  const shown = Math.min(Math.max(Math.floor(most / methods.length), 1), total);
  const cases = range(shown).map((n) => {
    let rest = Math.round((n * (total - 1)) / Math.max(shown - 1, 1));
    return free
      .map((_, k) => free.length - 1 - k)
      .map((k) => {
        const place = places[k][rest % places[k].length];
        rest = Math.floor(rest / places[k].length);
        return [free[k].name, free[k].values[place]];
      });
  });
  const viewOf = (chosen, method) =>
    new View({ ...settings, isFigure: true, chosen: new Map([...chosen, ["method", method]]) });
  const views =
    methods.length === 3 // a row of the grid
      ? cases.flatMap((chosen) => methods.map((method) => viewOf(chosen, method)))
      : methods.flatMap((method) => cases.map((chosen) => viewOf(chosen, method)));
  return [views, total * methods.length];
}

function keyOf({ key, mode, line, marker }) {
  const make = (tag, attributes) => {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    return made;
  };
  const dashes =
    { dash: "6 4", dot: "2 3", dashdot: "6 3 2 3", longdash: "11 4" }[line?.dash] ?? "";
  const sign = make("svg", { width: 28, height: 14 }),
    symbol = `${[marker?.symbol].flat()[0]}`.replace("-open", "");
  const glyph = { square: "■", diamond: "◆", "triangle-up": "▲", x: "✖", star: "★" }[symbol] ?? "●";
  if (mode.includes("lines"))
    sign.append(
      make("path", {
        d: "M0 7H28",
        stroke: line.color,
        "stroke-width": line.width,
        "stroke-dasharray": dashes,
      }),
    );
  if (marker?.line?.width)
    sign.append(
      make("rect", {
        x: 14,
        y: 0.5,
        width: 13,
        height: 13,
        fill: marker.color,
        stroke: marker.line.color,
      }),
    );
  else if (marker)
    sign
      .appendChild(
        make("text", {
          x: 14,
          y: 11,
          "font-size": 12,
          "text-anchor": "middle",
          fill: marker.color,
        }),
      )
      .append(glyph);
  return element("span", {}, sign, key);
}

const panels = [];

function drawFigure(figure, { plots, ...settings }) {
  const [views, total] = plots ? [plots, plots.length] : viewsOf(settings);
  const [keys, grid] = ["keys", "panels"].map((className) => element("div", { className }));
  grid.classList.toggle(
    "few",
    views.length === 2 || views.length === 4 || figure.dataset.name === "fits",
  );
  figure.append(keys, grid);
  figure.hidden = false;
  const own = views.map((view) => {
    const sceneAt = (width) => (plots ? listedScene(view) : sceneOf(view, width));
    const panel = new Panel(sceneAt, { height: views.length > 2 ? PANEL_HEIGHT : LONE_HEIGHT });
    const save = element(
      "button",
      { onclick: () => panel.save("svg", figure.dataset.name), title: "Save as SVG" },
      "SVG",
    );
    const tools = element("span", { className: "tools screen" }, save);
    if (!plots && !view.among) tools.prepend(element("a", { href: view.address() }, "explore"));
    grid.append(
      element(
        "div",
        {},
        element("div", { className: "title" }, element("span", {}, view.title), tools),
        panel.frame,
      ),
    );
    return panel;
  });
  for (const panel of own) panel.draw();
  panels.push(...own);
  const traces = own
    .flatMap(({ scene }) => (scene.hasKeys ? scene.traces : []))
    .filter(({ key }) => key);
  keys.append(...new Map(traces.map((trace) => [trace.key, keyOf(trace)])).values());
  const notes = new Set(own.flatMap(({ scene }) => scene.notes));
  if (views.length < total) notes.add(`${views.length} of ${numberText(total)} panels are shown.`);
  figure.querySelector("figcaption").append(" ", [...notes].join(" "));
}

for (const figure of document.querySelectorAll("figure[data-name]")) {
  drawFigure(figure, header.figures[figure.dataset.name]);
  await new Promise((resume) => setTimeout(resume)); // lets the reader scroll
}

// A plot has a fixed width, and the browser lays a printed page out before a resize is reported.
for (const name of ["beforeprint", "afterprint"]) {
  addEventListener(name, () => {
    document.body.classList.toggle("printing", name === "beforeprint");
    for (const panel of panels) panel.fit();
  });
}
