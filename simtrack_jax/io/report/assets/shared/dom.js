// The page's data, and helpers for its text. Users' text enters the page only as text nodes.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const numNodes = data.labels.length;
const MILLISECONDS_A_MESSAGE = 4000;
const ROWS_AT_ONCE = 100;

const clamp = (value, least, most) => Math.min(most, Math.max(least, value));
const whole = new Intl.NumberFormat("en").format;
const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const digits = (value, count = 3) =>
  value === null ? "–" : `${Number(value.toPrecision(count))}`.replace(/^-/, "−");
const decimals = (value, isSigned = true) =>
  value === null
    ? "–"
    : (value <= -0.0005 ? "−" : value >= 0.0005 && isSigned ? "+" : "") + Math.abs(value).toFixed(3);
const nameOf = (corners) => corners.map((node) => data.labels[node]).join(" – ");
const keyOf = (corners) => [...corners].sort((a, b) => a - b).join("-");
const cornersOf = (key) => (key ? key.split("-").map(Number) : []);

function element(tag, children = [], properties = {}) {
  const made = Object.assign(document.createElement(tag), properties);
  for (const child of children) made.append(child);
  return made;
}

const tableRow = (cells) =>
  element(
    "tr",
    cells.map((cell) => element("td", [cell].flat())),
  );
const headRow = (cells) =>
  element(
    "tr",
    cells.map((cell) => element("th", [cell], { scope: "col" })),
  );

function tinted(node, colourName) {
  node.style.color = `var(--${colourName})`;
  return node;
}

// A row that can be clicked anywhere. Its first cell is a button, for the keyboard and for screen readers.
function pickableRow([name, ...cells], pick) {
  const button = element("button", [name], { type: "button", className: "link" });
  return Object.assign(tableRow([button, ...cells]), { className: "pickable", onclick: pick });
}

// Each cell learns its column's heading, which it shows on a screen too narrow for columns.
function headed(table, rows) {
  const headings = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
  for (const row of rows) headings.forEach((heading, at) => (row.cells[at].dataset.heading = heading));
  return rows;
}

// Bring what a click changed into sight. The keyboard keeps its place.
const reveal = (target, click) => click.detail && target.scrollIntoView({ block: "nearest" });

// Replace a table's rows, and show the first. If the keyboard was on one, it stays at that place.
function setRows(body, rows, keepsScroll = false) {
  const focused = [...body.children].findIndex((row) => row.contains(document.activeElement));
  body.replaceChildren(...headed(body.parentElement, rows));
  if (!keepsScroll) body.closest(".scroll").scrollTop = 0;
  if (focused >= 0) (rows[focused] ?? rows.at(-1))?.querySelector("button")?.focus({ preventScroll: true });
}

// A table that makes its rows a hundred at a time, as the button `more` asks for them.
class LongTable {
  constructor(body, more) {
    Object.assign(this, { body, more });
    more.onclick = () => {
      const rows = this.#rowsFrom(body.children.length);
      body.append(...headed(body.parentElement, rows));
      rows[0].querySelector("button").focus();
    };
  }

  show(items, rowOf) {
    Object.assign(this, { items, rowOf });
    setRows(this.body, this.#rowsFrom(0));
  }

  #rowsFrom(first) {
    this.more.hidden = first + ROWS_AT_ONCE >= this.items.length;
    return this.items.slice(first, first + ROWS_AT_ONCE).map((item) => this.rowOf(item));
  }
}

const legendEntry = ([text, colourName]) =>
  element(
    "span",
    [colourName ? tinted(element("span", [], { className: "swatch" }), colourName) : "", text],
    {
      className: "entry",
    },
  );

function announce(text) {
  byId("status").textContent = text;
  clearTimeout(announce.timer);
  announce.timer = setTimeout(() => byId("status").replaceChildren(), MILLISECONDS_A_MESSAGE);
}

// `work`, done again only when its arguments differ from the last call's.
function remembered(work) {
  let last, result;
  return (...inputs) => {
    if (!last || inputs.some((input, at) => input !== last[at])) [last, result] = [inputs, work(...inputs)];
    return result;
  };
}
