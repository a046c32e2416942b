// Labels that are whole, inside the canvas and clear of each other.

const SMALL_FONT = "10px system-ui, sans-serif";
const MOST_LINES = 5;
const NARROWEST = 0.7; // how far a label in a margin may be squeezed before it is cut

const widthOf = (context, text) => context.measureText(text).width;

// Lines no wider than `room`, broken at spaces, underscores and hyphens where there are any.
function wrapped(context, text, room) {
  const lines = [""];
  for (const word of text.match(/[^\s_-]*[\s_-]?/g)) {
    for (const piece of widthOf(context, word.trim()) > 1.5 * room ? word : [word]) {
      if (lines.at(-1) && piece && widthOf(context, (lines.at(-1) + piece).trim()) > room) lines.push("");
      lines[lines.length - 1] += piece;
    }
  }
  const kept = lines.slice(0, MOST_LINES).map((line) => line.trim());
  return lines.length > MOST_LINES ? [...kept.slice(0, -1), `${kept.at(-1)}…`] : kept;
}

function labelBox(context, text, room) {
  const lines = wrapped(context, text, room);
  return {
    lines,
    width: Math.max(...lines.map((line) => widthOf(context, line))),
    height: lines.length * LINE,
  };
}

// The places round a label's point, starting at its angle.
function spotsOf({ box, point, angle }, gap, { width, height }) {
  const start = (at, towards, size, limit) =>
    clamp(at + gap * towards + (size * (clamp(1.6 * towards, -1, 1) - 1)) / 2, 2, limit - size - 2);
  return [0, 1, -1, 2, -2, 3, -3, 4].map((turn) => {
    const [dx, dy] = [Math.cos, Math.sin].map((part) => part(angle + (turn * Math.PI) / 4));
    const side = dx > 0.3 ? 0 : dx < -0.3 ? 2 : 1;
    return {
      ...box,
      side,
      x: start(point[0], dx, box.width, width),
      y: start(point[1], dy, box.height, height),
    };
  });
}

// Each of `wanted`, { box, point, angle, needed }, takes the first place that is clear of the other labels and of
// `points`. A needed one may cover points. One that finds no place waits for a closer zoom.
function drawLabels(surface, wanted, points, gap) {
  const { context, colour } = surface;
  const taken = [];
  const overlap = (a, b) =>
    a.x < b.x + b.width + 3 && b.x < a.x + a.width + 3 && a.y < b.y + b.height && b.y < a.y + a.height;
  const covers = (a, [x, y], pad) =>
    x > a.x - pad && x < a.x + a.width + pad && y > a.y - pad && y < a.y + a.height + pad;
  Object.assign(context, {
    globalAlpha: 1,
    lineWidth: 3,
    strokeStyle: colour("card"),
    fillStyle: colour("ink"),
  });
  for (const label of wanted) {
    const free = spotsOf(label, gap, surface).filter((spot) => !taken.some((other) => overlap(spot, other)));
    const beside = free.filter((spot) => !covers(spot, label.point, 0));
    const clear = beside.find(
      (spot) => !points.some((point) => point !== label.point && covers(spot, point, 3)),
    );
    const spot = clear ?? (label.needed && (beside[0] ?? free[0]));
    if (!spot) continue;
    taken.push(spot);
    context.textAlign = ["left", "center", "right"][spot.side];
    spot.lines.forEach((line, at) => {
      const place = [spot.x + (spot.side * spot.width) / 2, spot.y + (at + 0.5) * LINE];
      context.strokeText(line, ...place);
      context.fillText(line, ...place);
    });
  }
}

// One line that ends at the origin's left and fits in `room`: narrower if need be, and last without its middle.
// The labels of a margin are all smaller if its `widest` does not fit.
function drawMarginLabel(context, text, room, widest) {
  if (widest > room) context.font = SMALL_FONT;
  const letters = [...text];
  const half = Math.floor((letters.length * room) / (2 * NARROWEST * widthOf(context, text)));
  const shown =
    2 * half >= letters.length - 1
      ? letters
      : [...letters.slice(0, half), "…", ...letters.slice(-half || -1)];
  context.textAlign = "right";
  context.fillText(shown.join(""), -6, 0, room);
}

// The cells of an axis to label: the `chosen`, and as many others as there is room for.
function cellsToLabel(axis, chosen) {
  const every = axis.size >= LINE - 2 ? 1 : Math.ceil((LINE + 2) / axis.size);
  const shown = chosen.filter((cell) => cell >= axis.first && cell <= axis.last);
  const cells = shown.filter((cell, at) =>
    shown.slice(0, at).every((other) => Math.abs(cell - other) >= every),
  );
  const clear = (cell) => shown.every((other) => Math.abs(cell - other) >= every);
  for (let cell = Math.ceil(axis.first / every) * every; cell <= axis.last; cell += every) {
    if (clear(cell)) cells.push(cell);
  }
  return cells;
}
