// Numbers as text, and the axes of a plot. An axis with `ticks` is labelled anew after each zoom.
const MOST_TICKS = 7,
  LARGE_FACTOR = 2;

function numberText(x, digits = 7) {
  if (!Number.isFinite(x)) return Number.isNaN(x) ? "no value" : x > 0 ? "∞" : "−∞";
  const size = Math.abs(x);
  if (size && (size < 1e-4 || size >= 1e15)) return (+x.toPrecision(digits)).toExponential();
  return x.toLocaleString("en", { maximumSignificantDigits: digits, useGrouping: size >= 1e4 });
}
const shareText = (x, digits = 3) =>
  Number.isNaN(x) ? numberText(x) : `${numberText(100 * x, digits)}%`;
const tickText = (x, digits = 7) =>
  Math.abs(x) >= 1e5 && Math.abs(x) < 1e15
    ? x.toLocaleString("en", { notation: "compact", maximumSignificantDigits: digits })
    : numberText(x, digits);

// No value is more than 100% too low, so a percentage would hide how bad a large error is.
function errorText(error, ratio) {
  if (ratio <= 0) return `${shareText(error)} (psi ≤ 0)`;
  if (ratio >= LARGE_FACTOR) return `${numberText(ratio, 2)}× too high`;
  return ratio <= 1 / LARGE_FACTOR ? `${numberText(1 / ratio, 2)}× too low` : shareText(error);
}

// Plotly reads its texts as markup, and fills in whatever follows a percent sign in braces.
const plain = (text) => text.replace(/[&<>$]|%(?=\{)/g, (c) => `&#${c.charCodeAt(0)};`);
const short = (text, most = 40) =>
  text.length > most ? `${text.slice(0, most / 2)}…${text.slice(1 - most / 2)}` : text;
const extent = (values) => [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b)));

function roundNumbers(low, high, most) {
  const rough = (high - low) / most,
    power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((lead) => lead * power >= rough) ?? 10);
  return range(most + 2).map((k) => +((Math.floor(low / step) + k) * step).toPrecision(14));
}

// Plotly labels the ticks between powers of ten with one digit, so that 0.05 would read as 5.
function logNumbers(low, high, most) {
  if (high - low < 0.9) return roundNumbers(10 ** low, 10 ** high, most).filter((x) => x > 0);
  const stride = Math.max(Math.ceil((high - low) / most), 1),
    first = stride * Math.floor(low / stride);
  const leads = 3 * (high - low) > most + 1 ? [1] : [1, 2, 5];
  return range(Math.ceil((high - first) / stride) + 2).flatMap((k) =>
    leads.map((lead) => +`${lead}e${first + k * stride}`),
  );
}

// `zero` is the place at which a value of 0 is drawn, below all the others.
function logAxis(title, values, { text = tickText, zero, limits } = {}) {
  if (!values.length) return { title, layout: { type: "log", showticklabels: false } };
  const [low, high] = (limits ?? extent(values)).map(Math.log10);
  const margin = Math.max(0.05 * (high - low), 0.05);
  const ticks = (from, to, most) => {
    const clear = zero ? zero * 10 ** ((0.6 * (to - from)) / most) : 0;
    const tickvals = logNumbers(from, to, most).filter((x) => x > clear);
    const ticktext = tickvals.map((x) => text(x, 9));
    return zero
      ? { tickvals: [zero, ...tickvals], ticktext: ["0", ...ticktext] }
      : { tickvals, ticktext };
  };
  return { title, ticks, layout: { type: "log", range: [low - margin, high + margin] } };
}

const linearAxis = (title, isShare, more = {}) => ({
  title,
  layout: { type: "linear", tickformat: isShare ? "~%" : "", exponentformat: "B", ...more },
});

// The texts stand at 0, 1, 2 and so on.
function evenAxis(title, length, textOf, margin = 0.5) {
  const ticks = (from, to, most) => {
    const within = range(length).filter((k) => k >= from && k <= to);
    const tickvals = within.filter((_, n) => n % Math.ceil(within.length / (most + 1)) === 0);
    return { tickvals, ticktext: tickvals.map((k) => plain(short(textOf(k), 20))) };
  };
  return {
    title,
    ticks,
    layout: { type: "linear", zeroline: false, range: [-margin, length - 1 + margin] },
  };
}
