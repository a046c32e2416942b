// What every canvas shares.
//
// A picture draws a list of marks. A mark is a simplex: { kind, corners, weight, strength }, where the weight lies
// in [0, 1], and the strength in [-1, 1] or is null. A picture is a function (surface, marks, view) that draws, and
// returns { pick, unit, middle, bounded }. `pick(x, y)` gives the { node, corners, step } at a point. The rest lets the
// stage zoom and move it: the pixels in one unit of the view's x and y, the pixel at which they lie, and whether
// the picture must keep filling its frame. Its `count(scene, view)` says in words what it draws.

const FONT = "12px system-ui, sans-serif";
const LINE = 14;
const SMALLEST = 80;

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const toneOf = (kind, strength) =>
  strength === null ? kind : `${kind}-${strength < 0 ? "negative" : "positive"}`;
const signedEntries = (kind) => [
  [`positive ${kind}`, toneOf(kind, 1)],
  [`negative ${kind}`, toneOf(kind, -1)],
];
const intensityOf = ({ weight, strength }) => (strength === null ? weight : 0.2 + 0.8 * Math.abs(strength));

// The marks of some kinds, counted. The edges of other nodes than a chosen one stay in the background.
function countMarks(marks, kinds, node) {
  const count = (some, kind) => plural(some.filter((mark) => mark.kind === kind).length, kind);
  const own = node < 0 ? marks : marks.filter(({ corners }) => corners.includes(node));
  const counts = kinds.map((kind) => count(own, kind)).join(", ");
  return node < 0 ? counts : `${counts} of ${data.labels[node]}, among ${count(marks, "edge")}`;
}

// A cleared canvas, to draw on in CSS pixels. One that is hidden or squeezed still gets room for its margins.
function surfaceOf(
  canvas,
  width = canvas.clientWidth,
  height = canvas.clientHeight,
  ratio = devicePixelRatio,
) {
  [width, height] = [Math.max(width, SMALLEST), Math.max(height, SMALLEST)];
  Object.assign(canvas, { width: Math.round(width * ratio), height: Math.round(height * ratio) });
  const context = Object.assign(canvas.getContext("2d"), {
    font: FONT,
    textBaseline: "middle",
    lineJoin: "round",
  });
  context.scale(ratio, ratio);
  const known = {};
  return { context, width, height, colour: (name) => (known[name] ??= colour(name)) };
}

function trace(context, points) {
  context.beginPath();
  for (const [x, y] of points) context.lineTo(x, y);
}

function clipped(context, [x, y, width, height], draw) {
  context.save();
  context.beginPath();
  context.rect(x, y, width, height);
  context.clip();
  draw();
  context.restore();
}

// `count` equal cells over `length` pixels, zoomed about `centre`, which runs from -1 to 1 along them.
function cellAxis(count, start, length, zoom, centre) {
  const size = (length * zoom) / count;
  const origin = start + length / 2 - ((clamp(centre, 1 / zoom - 1, 1 - 1 / zoom) + 1) * length * zoom) / 2;
  const cellAt = (pixel) => clamp(Math.floor((pixel - origin) / size), 0, count - 1);
  return {
    size,
    first: cellAt(start),
    last: cellAt(start + length - 0.01),
    at: (cell) => origin + cell * size,
    under: (pixel) => (pixel >= start && pixel < start + length ? cellAt(pixel) : -1),
  };
}
