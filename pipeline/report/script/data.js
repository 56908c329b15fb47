// Reads the page's blocks, which explorer.py packs. It joins these scripts into one function.
const ARRAYS = {
  value: Float64Array,
  lower: Float64Array,
  upper: Float64Array,
  error: Float32Array,
  reason: Uint32Array,
  status: Uint8Array,
};
const byId = (id) => document.getElementById(id);
const range = (length) => Array.from({ length }, (_, k) => k);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function evenly(places, most) {
  if (places.length <= most) return places;
  return range(most).map(
    (k) => places[Math.round((k * (places.length - 1)) / Math.max(most - 1, 1))],
  );
}

function unpack(id) {
  const text = atob(byId(`block-${id}`).textContent),
    bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

async function readTable(name, { axes, reasons, further }) {
  let size = 1;
  for (const axis of [...axes].reverse()) {
    axis.numbers = axis.numbers?.map((x) => x ?? Infinity);
    axis.values = axis.labels ?? axis.numbers;
    axis.length = axis.values.length;
    axis.stride = size;
    size *= axis.length;
  }
  const table = { axes, reasons, size, further: {} },
    buffer = await unpack(name).arrayBuffer();
  let offset = 0;
  for (const [key, Type] of Object.entries(ARRAYS)) {
    table[key] = new Type(buffer, offset, size);
    offset += table[key].byteLength;
  }
  for (const [place, key] of further.entries()) {
    table.further[key] = new Float64Array(await unpack(`${name}-${place}`).arrayBuffer());
  }
  return table;
}

const placeIn = (axis, cell) => Math.floor(cell / axis.stride) % axis.length;
const axisOf = (table, name) => table.axes.find((axis) => axis.name === name);

document.head.append(element("script", { textContent: await unpack("plotly").text() }));
const header = await unpack("header").json(),
  tables = {};
for (const [name, described] of Object.entries(header.tables)) {
  tables[name] = await readTable(name, described);
}
