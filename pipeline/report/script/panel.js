// Draws a scene, and reads its values off by pointer, touch or keyboard.
//
// A scene has a `title`, axes `x` and `y`, Plotly's `traces` and `shapes`, `notes` on what it cannot
// draw, and `lines`: rows of points {x, y} with `describe(place)`. A map's rows are its lines.
const COLOURS = [
  "#0072B2",
  "#D55E00",
  "#009E73",
  "#CC79A7",
  "#E69F00",
  "#7B3294",
  "#56B4E9",
  "#7F4F24",
  "#8BC34A",
];
const INK = "#1a1a1a",
  REACH = 28,
  SAME_SPOT = 4,
  MOST_DESCRIBED = 6; // the middle two in pixels
const PIXELS_A_TICK = { x: 62, y: 26 };

function download(href, name, extension) {
  element("a", {
    href,
    download: `${header.name} ${name}`.replace(/[^\w.-]+/g, "_") + extension,
  }).click();
}

class Panel {
  // `sceneAt` gives the scene for a width. Only the explorer's panel has `onZoom`, and zooms.
  constructor(sceneAt, { id, height, onZoom }) {
    Object.assign(this, { sceneAt, height, onZoom });
    const part = (name, more) =>
      element("div", { className: name, ...(id && { id: `${id}-${name}` }), ...more });
    this.plot = part("plot", { tabIndex: 0, role: "application" });
    this.tip = part("tip", { hidden: true });
    this.ring = part("ring", { hidden: true });
    this.readout = part("readout", { ariaLive: "polite" });
    this.frame = element(
      "div",
      { className: "frame" },
      this.readout,
      this.plot,
      this.ring,
      this.tip,
    );
    this.plot.addEventListener("keydown", (event) => this.step(event));
    this.plot.addEventListener("blur", () => this.forget());
    this.plot.addEventListener("pointermove", (event) => event.buttons || this.point(event));
    this.plot.addEventListener(
      "pointerleave",
      (event) => event.pointerType === "touch" || this.hide(),
    );
    // Plotly cancels the press, which would otherwise move the focus here.
    this.plot.addEventListener(
      "pointerdown",
      (event) => {
        this.plot.focus({ preventScroll: true });
        this.point(event);
      },
      true,
    );
    new ResizeObserver(() => this.fit()).observe(this.frame);
  }

  fit() {
    if (this.scene && this.frame.clientWidth !== this.width) this.draw(this.zoom);
  }

  ticks(name, [from, to], size) {
    const most = Math.min(
      Math.max(Math.floor((size - 70) / PIXELS_A_TICK[name]), 3),
      MOST_TICKS + 3,
    );
    return this.scene[name].ticks?.(Math.min(from, to), Math.max(from, to), most) ?? {};
  }

  layout(width, height, hasLegend) {
    const { scene } = this,
      axis = (name, size) => {
        const own = { ...scene[name].layout, ...(this.zoom?.[name] && { range: this.zoom[name] }) };
        return {
          title: { text: plain(scene[name].title ?? ""), standoff: 6 },
          automargin: true,
          fixedrange: !this.onZoom,
          showgrid: !scene.isMap,
          gridcolor: "#e6e6e6",
          ...own,
          ...(own.range && { range: [...own.range], ...this.ticks(name, own.range, size) }),
        };
      };
    const below = { orientation: "h", yref: "container", y: 0, yanchor: "bottom" };
    return {
      width,
      height,
      xaxis: axis("x", width),
      yaxis: axis("y", height),
      shapes: scene.shapes ?? [],
      showlegend: hasLegend,
      legend: { itemdoubleclick: false, ...(width < 640 && below) },
      hovermode: false,
      dragmode: this.onZoom ? "zoom" : false,
      margin: { t: 10, r: 12, b: 40, l: 45 },
      font: { family: "system-ui, sans-serif", size: 12, color: INK },
      plot_bgcolor: scene.isMap ? "#bdbdbd" : "#ffffff",
    };
  }

  draw(zoom) {
    const isFirst = !this.scene;
    Object.assign(this, { zoom, width: this.frame.clientWidth });
    this.scene = this.sceneAt(this.width);
    this.plot.ariaLabel = `${this.scene.title || "The plot"}. The arrow keys read its values.`;
    this.forget();
    const layout = this.layout(
      this.width,
      this.scene.height ?? this.height,
      !!this.onZoom && this.scene.hasKeys,
    );
    const config = { displayModeBar: false, doubleClick: "autosize", showTips: false };
    Plotly.react(this.plot, this.scene.traces, layout, config);
    if (isFirst && this.onZoom) this.plot.on("plotly_relayout", (change) => this.zoomed(change));
  }

  zoomed(change) {
    if (!Object.keys(change).some((key) => key.includes("range"))) return;
    const [x, y] = [this.plot.layout.xaxis.range, this.plot.layout.yaxis.range].map((ends) => [
      ...ends,
    ]);
    this.draw({ x, y });
    this.onZoom();
  }

  async save(format, name) {
    const [width, height] = [900, 500],
      layout = this.layout(width, height, this.scene.hasKeys);
    layout.title = { text: plain(this.scene.title), font: { size: 13 } };
    layout.margin.t = 40;
    const data = this.scene.traces.filter((trace) => trace.visible !== "legendonly");
    const scale = format === "png" ? 2 : 1;
    download(
      await Plotly.toImage({ data, layout }, { format, width, height, scale }),
      name,
      `.${format}`,
    );
  }

  // A function from a point to its pixels in the frame, or to null if it is out of sight.
  pixels() {
    const area = this.plot.querySelector(".nsewdrag").getBoundingClientRect();
    const frame = this.frame.getBoundingClientRect(),
      { xaxis, yaxis } = this.plot.layout;
    const share = ({ type, range: [from, to] }, x) =>
      ((type === "log" ? Math.log10(x) : x) - from) / (to - from);
    return (x, y) => {
      const [across, up] = [share(xaxis, x), share(yaxis, y)];
      if (x === null || y === null || !(across >= 0 && across <= 1 && up >= 0 && up <= 1))
        return null;
      return [
        area.left - frame.left + across * area.width,
        area.bottom - frame.top - up * area.height,
      ];
    };
  }

  point(event) {
    const frame = this.frame.getBoundingClientRect(),
      at = this.pixels(),
      { lines, isMap } = this.scene;
    const area = this.plot.querySelector(".nsewdrag").getBoundingClientRect();
    const pointer = [event.clientX - frame.left, event.clientY - frame.top];
    const apart = (a, b) => (a ? Math.hypot(a[0] - b[0], a[1] - b[1]) : Infinity);
    const isInside =
      event.clientX >= area.left &&
      event.clientX <= area.right &&
      event.clientY >= area.top &&
      event.clientY <= area.bottom;
    let nearest = { distance: isMap && isInside ? Infinity : REACH };
    const nearestOfEach = lines.map((line, row) => {
      let own = { distance: Infinity };
      line.x.forEach((x, place) => {
        const spot = at(x, line.y[place]),
          distance = apart(spot, pointer);
        if (distance < own.distance) own = { distance, spot, row, place };
      });
      if (own.distance < nearest.distance) nearest = own;
      return own;
    });
    if (!nearest.spot) return this.hide();
    const coinciding = isMap
      ? [nearest]
      : nearestOfEach.filter(({ spot }) => apart(spot, nearest.spot) < SAME_SPOT);
    this.cursor = [nearest.place, nearest.row];
    const texts = coinciding.map(({ row, place }) => lines[row].describe(place));
    const rest = texts.length - MOST_DESCRIBED;
    this.show(
      [
        ...texts.slice(0, MOST_DESCRIBED),
        ...(rest > 0 ? [[`and ${rest} more; use the arrow keys`]] : []),
      ],
      nearest.spot,
    );
  }

  step(event) {
    const { lines, isMap } = this.scene,
      up = isMap ? 1 : -1;
    const move = {
      ArrowLeft: [-1, 0],
      ArrowRight: [1, 0],
      ArrowUp: [0, up],
      ArrowDown: [0, -up],
      Home: [-Infinity, 0],
      End: [Infinity, 0],
    }[event.key];
    if (event.key === "Escape") this.hide();
    if (!move || !lines.length) return;
    event.preventDefault();
    const within = (place, length) => Math.min(Math.max(place, 0), length - 1);
    const [along, across] = this.cursor
      ? [0, 1].map((k) => this.cursor[k] + move[k])
      : [move[0] > 1 ? Infinity : 0, 0];
    const row = within(across, lines.length),
      line = lines[row],
      place = within(along, line.x.length);
    this.cursor = [place, row];
    this.show([line.describe(place)], this.pixels()(line.x[place], line.y[place]));
    this.tip.scrollIntoView({ block: "nearest" });
  }

  show(texts, spot) {
    const { tip, ring, frame } = this,
      [x, y] = spot ?? [60, 10];
    this.readout.textContent = texts.map((lines) => lines.join("; ")).join(". ");
    // Several cells take a line each, so that the tip stays short.
    tip.replaceChildren(
      ...texts.map((lines) => element("div", {}, lines.join(texts.length > 1 ? "; " : "\n"))),
    );
    tip.hidden = false;
    ring.hidden = !spot;
    Object.assign(ring.style, { left: `${x}px`, top: `${y}px` });
    const left = x > this.width / 2 ? x - tip.offsetWidth - 14 : x + 14;
    const top = y > frame.clientHeight / 2 ? y - tip.offsetHeight - 14 : y + 14;
    tip.style.left = `${Math.max(Math.min(left, this.width - tip.offsetWidth), 0)}px`;
    tip.style.top = `${top}px`;
  }

  hide() {
    this.tip.hidden = this.ring.hidden = true;
    this.readout.textContent = "";
  }

  forget() {
    this.cursor = null;
    this.hide();
  }
}
