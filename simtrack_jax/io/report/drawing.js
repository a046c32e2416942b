// The two kinds of canvas: the complex at a step, and the counts over time.

const MOST_TO_LABEL = 60;
const PICKING_RADIUS = 14;
const CHART = { left: 48, right: 12, top: 8, bottom: 22 };

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const clamp = (value, least, most) => Math.min(most, Math.max(least, value));

function freshContext(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "12px system-ui, sans-serif";
  context.textBaseline = "middle";
  return context;
}

function trace(context, points) {
  context.beginPath();
  for (const [x, y] of points) context.lineTo(x, y);
}

function screenPositions({ clientWidth: width, clientHeight: height }) {
  const margins = data.labels.length <= MOST_TO_LABEL ? [56, 28] : [12, 12];
  const reach = (axis) => data.positions.reduce((most, point) => Math.max(most, point[axis]), 1e-9);
  const scale = Math.min((width / 2 - margins[0]) / reach(0), (height / 2 - margins[1]) / reach(1));
  return data.positions.map(([x, y]) => [width / 2 + scale * x, height / 2 - scale * y]);
}

function nodeUnder({ target, offsetX, offsetY }) {
  const distances = screenPositions(target).map(([x, y]) => Math.hypot(x - offsetX, y - offsetY));
  const least = distances.reduce((a, b) => Math.min(a, b));
  return least <= PICKING_RADIUS ? distances.indexOf(least) : -1;
}

// One triangle's opacity, from how many times over they would cover the picture, which is 2 by 2.
function shade(level, present) {
  let layers = 0;
  for (const simplex of present) {
    const [a, b, c] = level.corners(simplex).map((node) => data.positions[node]);
    layers += Math.abs((b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])) / 8;
  }
  return Math.max(0.02, 0.5 / (1 + 1.5 * layers));
}

function drawComplex(canvas, complex, { step, cut, node }) {
  const context = freshContext(canvas);
  const points = screenPositions(canvas);
  const named = new Set(points.length <= MOST_TO_LABEL ? points.keys() : node < 0 ? [] : [node]);
  for (const level of [...complex.levels].reverse()) {
    const present = level.present(step, cut);
    const isEdge = level.kind === "edge";
    // Opacity and width fall as the picture fills, so that overlaps stay readable.
    const usual = isEdge ? clamp(14 / Math.sqrt(present.length), 0.35, 0.85) : shade(level, present);
    context.fillStyle = context.strokeStyle = colour(level.kind);
    for (const simplex of present) {
      const corners = level.corners(simplex);
      const chosen = corners.includes(node);
      const opacity = chosen ? (isEdge ? 1 : 0.4) : node < 0 ? usual : usual / 5;
      context.globalAlpha = opacity * valueOf(level.grade(step, simplex));
      context.lineWidth = chosen ? 2 : 1.8 * usual;
      if (chosen) corners.forEach((corner) => named.add(corner));
      trace(context, corners.map((corner) => points[corner]));
      isEdge ? context.stroke() : context.fill();
    }
  }
  drawNodes(context, points, named, node);
}

function drawNodes(context, points, named, chosen) {
  const radius = clamp(40 / Math.sqrt(points.length), 1, 5);
  Object.assign(context, { globalAlpha: 1, fillStyle: colour("ink"), strokeStyle: "white", lineJoin: "round" });
  points.forEach(([x, y], node) => {
    context.beginPath();
    context.arc(x, y, node === chosen ? radius + 2.5 : radius, 0, 2 * Math.PI);
    context.fill();
  });
  context.lineWidth = 3;
  for (const node of named) {
    const angle = Math.atan2(-data.positions[node][1], data.positions[node][0]);
    const [dx, dy] = [Math.cos(angle), Math.sin(angle)];
    context.textAlign = dx > 0.1 ? "left" : dx < -0.1 ? "right" : "center";
    const place = [points[node][0] + (radius + 5) * dx, points[node][1] + (radius + 9) * dy];
    context.strokeText(data.labels[node], ...place);
    context.fillText(data.labels[node], ...place);
  }
}

const stepWidth = (canvas) => (canvas.clientWidth - CHART.left - CHART.right) / numSteps;

function stepUnder({ target, offsetX }) {
  return clamp(Math.floor((offsetX - CHART.left) / stepWidth(target)), 0, numSteps - 1);
}

function drawCounts(canvas, lines, step) {
  const context = freshContext(canvas);
  const floor = canvas.clientHeight - CHART.bottom;
  const right = canvas.clientWidth - CHART.right;
  const most = lines.flatMap((line) => line.counts).reduce((a, b) => Math.max(a, b), 1);
  const x = (k) => CHART.left + (k + 0.5) * stepWidth(canvas);
  const y = (count) => floor - ((floor - CHART.top) * count) / most;

  context.fillStyle = colour("rule");
  context.fillRect(CHART.left, floor, right - CHART.left, 1);
  context.fillRect(x(step) - 2, CHART.top, 4, floor - CHART.top);
  context.fillStyle = colour("muted");
  context.fillText(data.times[0], CHART.left, floor + 13);
  context.textAlign = "right";
  context.fillText(data.times.at(-1), right, floor + 13);
  for (const count of [0, most]) context.fillText(count.toLocaleString("en"), CHART.left - 6, y(count));

  context.lineWidth = 1.8;
  for (const { kind, counts, dashed } of lines) {
    context.fillStyle = context.strokeStyle = colour(kind);
    context.setLineDash(dashed ? [4, 4] : []);
    trace(context, counts.map((count, k) => [x(k), y(count)]));
    context.stroke();
    context.beginPath();
    context.arc(x(step), y(counts[step]), 3, 0, 2 * Math.PI);
    context.fill();
  }
}
