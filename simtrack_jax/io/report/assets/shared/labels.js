// Labels that are whole, inside the canvas and clear of each other.

const SMALL_FONT = "10px system-ui, sans-serif";
const MOST_LINES = 5;
const NARROWEST = 0.7; // how far a label in a margin may be squeezed before it is cut

const widthOf = (context, text) => context.measureText(text).width;

// Lines no wider than `room`, broken at spaces, underscores and hyphens where there are any.
function wrapped(context, text, room, longestWord = 2 * room) {
  const lines = [""];
  for (const word of text.match(/[^\s_-]*[\s_-]?/g)) {
    for (const piece of widthOf(context, word.trim()) > longestWord ? word : [word]) {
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

const angleOf = (node) => Math.atan2(-data.positions[node][1], data.positions[node][0]);
const overlap = (a, b) =>
  a.x < b.x + b.width + 3 && b.x < a.x + a.width + 3 && a.y < b.y + b.height && b.y < a.y + a.height;

// Whether a reader takes a label at `spot` for that of `own`: it lies beside it, and clearly nearer than to the others.
function isNearest({ x, y, width, height }, own, points) {
  const distanceTo = ([px, py]) =>
    Math.hypot(px - clamp(px, x, x + width), py - clamp(py, y + LINE / 2, y + height - LINE / 2));
  const least = distanceTo(own);
  return least > LINE / 2 && points.every((point) => point === own || distanceTo(point) > least + 2);
}

// Each of `wanted`, { box, point, angle, needed }, takes the first place that is clear of the other labels and nearest
// to its own point. A needed one may lie over faded points, but not `bold` ones. One with no place waits for a zoom.
function drawLabels(surface, wanted, points, gap, bold) {
  const { context, colour } = surface;
  const taken = [];
  Object.assign(context, {
    globalAlpha: 1,
    lineWidth: 3,
    strokeStyle: colour("card"),
    fillStyle: colour("ink"),
  });
  for (const label of wanted) {
    const free = spotsOf(label, gap, surface).filter((spot) => !taken.some((other) => overlap(spot, other)));
    const among = (others) => free.find((spot) => isNearest(spot, label.point, others));
    const spot = among(points) ?? (label.needed && among(bold));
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

// `text` for a line of length `room`, into which it may be squeezed. If that is not enough, it loses its middle.
function shortened(context, text, room) {
  const letters = [...text];
  const half = Math.floor((letters.length * room) / (2 * NARROWEST * widthOf(context, text)));
  if (2 * half >= letters.length - 1) return text;
  return [...letters.slice(0, half), "…", ...letters.slice(-half || -1)].join("");
}

// The labels of a ring, each along the ray through its own point, in as many lines as fit between its neighbours.
function drawSpokes({ context, colour }, points, gap, room) {
  Object.assign(context, { globalAlpha: 1, fillStyle: colour("ink") });
  points.forEach((point, node) => {
    const apart = Math.min(
      ...points.map(([x, y], other) => (other === node ? Infinity : Math.hypot(x - point[0], y - point[1]))),
    );
    const [text, angle] = [data.labels[node], angleOf(node)];
    const lines = wrapped(context, text, room, room / NARROWEST);
    const shown = lines.length * LINE <= apart ? lines : [shortened(context, text, room)];
    const isLeft = Math.cos(angle) < -0.001;
    context.save();
    context.translate(...point);
    context.rotate(isLeft ? angle + Math.PI : angle);
    context.textAlign = isLeft ? "right" : "left";
    shown.forEach((line, at) =>
      context.fillText(line, isLeft ? -gap : gap, (at + 0.5 - shown.length / 2) * LINE, room),
    );
    context.restore();
  });
}

// One line that ends at the origin's left. The labels of a margin are all smaller if its `widest` does not fit.
function drawMarginLabel(context, text, room, widest) {
  if (widest > room) context.font = SMALL_FONT;
  context.textAlign = "right";
  context.fillText(shortened(context, text, room), -6, 0, room);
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
