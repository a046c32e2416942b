// The complex as nodes, lines and filled triangles.

const PICKING = { node: 14, edge: 6 };
const MOST_TO_FRAME = 60; // up to here, the margins make room for every label
const MOST_LABELS_TO_TRY = 300;
const SHADES = 12; // edges of one shade are drawn as one path, which is much faster

const MOST_ZOOM_FOR_SPOKES = 2;

const labelBoxes = new Map();
const radii = data.positions.map((point) => Math.hypot(...point));
const isRing = numNodes <= MOST_TO_FRAME && radii.every((radius) => Math.abs(radius - radii[0]) < 0.1);

function boxOf(context, node, room) {
  const key = `${node} ${room}`;
  if (!labelBoxes.has(key)) labelBoxes.set(key, labelBox(context, data.labels[node], room));
  return labelBoxes.get(key);
}

// The pixels in a unit at which the whole network fits. Where the labels of a ring have no room side by side, they
// point outwards like spokes, and `spoke` is their greatest length.
function frameOf({ context, width, height }, room) {
  const boxes = numNodes <= MOST_TO_FRAME ? data.labels.map((_, node) => boxOf(context, node, room)) : [];
  const margin = (side) => 14 + Math.max(4, ...boxes.map((box) => Math.min(box[side], room)));
  const reach = (axis) => data.positions.reduce((most, point) => Math.max(most, point[axis]), 1e-9);
  const fitWithin = (across, down) =>
    Math.max(20, Math.min((width / 2 - across) / reach(0), (height / 2 - down) / reach(1)));
  const fit = fitWithin(margin("width"), margin("height"));
  if (!isRing) return { fit };
  const points = data.positions.map(([x, y]) => [width / 2 + fit * x, height / 2 - fit * y]);
  const spots = boxes.map(
    (box, node) => spotsOf({ box, point: points[node], angle: angleOf(node) }, 9, { width, height })[0],
  );
  const isClear = (spot, node) =>
    isNearest(spot, points[node], points) && !spots.slice(0, node).some((other) => overlap(spot, other));
  if (spots.every(isClear)) return { fit };
  const widest = Math.max(...data.labels.map((label) => widthOf(context, label)));
  const spoke = Math.min(widest, 0.25 * Math.min(width, height));
  return { fit: fitWithin(spoke + 12, spoke + 12), spoke };
}

function drawNetwork(surface, marks, view) {
  const { context, width, height } = surface;
  const room = Math.round(clamp(width / 5.5, 64, 170));
  const { fit, spoke } = frameOf(surface, room);
  const unit = view.zoom * fit;
  const points = data.positions.map(([x, y]) => [
    width / 2 + unit * (x - view.x),
    height / 2 - unit * (y + view.y),
  ]);

  const picked = cornersOf(view.simplex);
  const isNear = ({ corners }) => corners.includes(view.node);
  const ofKind = (kind) => marks.filter((mark) => mark.kind === kind);
  const edges = ofKind("edge");
  drawTriangles(surface, ofKind("triangle"), points, view, isNear);
  drawEdges(surface, edges, points, view, isNear);
  outline(
    surface,
    picked.map((node) => points[node]),
    marks.some((mark) => isSame(mark.corners, picked)),
  );

  const near = new Set([view.node, ...picked, ...edges.filter(isNear).flatMap((mark) => mark.corners)]);
  near.delete(-1);
  const radius = clamp(40 * Math.sqrt(view.zoom / numNodes), 1.5, 5);
  drawNodes(surface, points, radius, view.node, near);
  const wanted = nodesToLabel(surface, points, edges, near).map((node) => ({
    box: boxOf(context, node, room),
    point: points[node],
    angle: angleOf(node),
    needed: near.has(node),
  }));
  if (spoke && view.zoom < MOST_ZOOM_FOR_SPOKES) drawSpokes(surface, points, radius + 4, spoke);
  else
    drawLabels(
      surface,
      wanted,
      points,
      radius + 4,
      [...near].map((node) => points[node]),
    );
  const reachable = view.node < 0 ? marks : marks.filter(isNear);
  return {
    unit: [unit, unit],
    middle: [width / 2, height / 2],
    pick: (x, y) => under(points, reachable, x, y),
  };
}

const isSame = (a, b) => a.length === b.length && a.every((node) => b.includes(node));

// Opacity falls with how many times over the triangles would cover the picture, which is 2 by 2.
function drawTriangles({ context, colour }, marks, points, view, isNear) {
  let layers = 0;
  const shown = view.node < 0 ? marks : marks.filter(isNear);
  for (const { corners } of shown) {
    const [a, b, c] = corners.map((node) => data.positions[node]);
    layers += Math.abs((b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])) / 8;
  }
  const usual = Math.max(0.02, 0.4 / (1 + 2 * layers + shown.length / 150));
  for (const mark of shown) {
    context.fillStyle = colour(toneOf(mark.kind, mark.strength));
    context.globalAlpha = usual * intensityOf(mark);
    trace(
      context,
      mark.corners.map((node) => points[node]),
    );
    context.fill();
  }
}

// Opacity and width fall as the picture fills. A negative edge is dashed, so that colour is not needed.
function drawEdges({ context, colour }, marks, points, view, isNear) {
  const usual = clamp((14 * Math.sqrt(view.zoom)) / Math.sqrt(marks.length), 0.3, 0.9);
  const paths = new Map();
  for (const mark of marks) {
    const [near, tone] = [isNear(mark), toneOf(mark.kind, mark.strength)];
    const shade = Math.ceil(SHADES * intensityOf(mark)) / SHADES;
    const key = `${near} ${tone} ${shade}`;
    if (!paths.has(key)) paths.set(key, { near, tone, shade, strength: mark.strength, path: new Path2D() });
    paths.get(key).path.moveTo(...points[mark.corners[0]]);
    paths.get(key).path.lineTo(...points[mark.corners[1]]);
  }
  for (const { near, tone, shade, strength, path } of [...paths.values()].sort((a, b) => a.near - b.near)) {
    const emphasis = near ? 1 : usual;
    const thickness = marks.length > 500 && !near ? 1 : emphasis * (strength === null ? 2 : 4 * shade);
    context.globalAlpha = emphasis * (0.25 + 0.75 * shade) * (near || view.node < 0 ? 1 : 0.2);
    Object.assign(context, { strokeStyle: colour(tone), lineWidth: thickness });
    context.setLineDash(strength < 0 ? [7, 4] : []);
    context.stroke(path);
  }
  context.setLineDash([]);
}

function outline({ context, colour }, points, isPresent) {
  Object.assign(context, {
    globalAlpha: isPresent ? 0.25 : 0.8,
    strokeStyle: colour("ink"),
    lineWidth: isPresent ? 8 : 1,
  });
  context.setLineDash(isPresent ? [] : [2, 4]);
  trace(context, points);
  if (points.length > 2) context.closePath();
  context.stroke();
  context.setLineDash([]);
}

function drawNodes({ context, colour }, points, radius, chosen, near) {
  context.fillStyle = colour("ink");
  points.forEach(([x, y], node) => {
    context.globalAlpha = chosen < 0 || near.has(node) ? 1 : 0.3;
    context.beginPath();
    context.arc(x, y, node === chosen ? radius + 2.5 : radius, 0, 2 * Math.PI);
    context.fill();
  });
}

// The chosen node and its neighbours first, then the busiest of the others in sight.
function nodesToLabel({ width, height }, points, edges, near) {
  const inSight = (node) =>
    points[node][0] >= 0 && points[node][0] <= width && points[node][1] >= 0 && points[node][1] <= height;
  const degrees = new Int32Array(numNodes);
  for (const { corners } of edges) for (const node of corners) degrees[node]++;
  const others = [...points.keys()].filter((node) => inSight(node) && !near.has(node));
  const most = near.size && numNodes > MOST_TO_FRAME ? 0 : MOST_LABELS_TO_TRY;
  return [...[...near].filter(inSight), ...others.sort((a, b) => degrees[b] - degrees[a]).slice(0, most)];
}

function nearest(items, distanceTo, limit) {
  let found;
  for (const item of items) {
    const distance = distanceTo(item);
    if (distance <= limit) [found, limit] = [item, distance];
  }
  return found;
}

// A node, or else an edge, or else the smallest triangle that holds the point.
function under(points, marks, x, y) {
  const node = nearest(
    points.keys(),
    (node) => Math.hypot(points[node][0] - x, points[node][1] - y),
    PICKING.node,
  );
  if (node !== undefined) return { node };
  const distanceTo = ({ corners }) => {
    const [[ax, ay], [bx, by]] = corners.map((node) => points[node]);
    const along = clamp(
      ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2),
      0,
      1,
    );
    return Math.hypot(ax + along * (bx - ax) - x, ay + along * (by - ay) - y);
  };
  const areaIfInside = ({ corners }) => {
    const sides = corners.map((node, at) => {
      const [[ax, ay], [bx, by]] = [points[node], points[corners.at(at - 1)]];
      return (ax - x) * (by - y) - (ay - y) * (bx - x);
    });
    const isInside = sides.every((side) => side * sides[0] > 0);
    return isInside ? Math.abs(sides[0] + sides[1] + sides[2]) : NaN;
  };
  const ofKind = (kind) => marks.filter((mark) => mark.kind === kind);
  const found =
    nearest(ofKind("edge"), distanceTo, PICKING.edge) ?? nearest(ofKind("triangle"), areaIfInside, Infinity);
  return { corners: found?.corners };
}

// The view that holds `node` and its neighbours. A small network is all in sight already.
drawNetwork.find = (node, marks) => {
  if (numNodes <= MOST_TO_FRAME) return { zoom: 1, x: 0, y: 0 };
  const linked = marks.filter(({ kind, corners }) => kind === "edge" && corners.includes(node));
  const around = [...new Set([node, ...linked.flatMap((mark) => mark.corners)])];
  const [[left, right], [bottom, top]] = [0, 1].map((axis) => {
    const values = around.map((one) => data.positions[one][axis]);
    return [Math.min(...values), Math.max(...values)];
  });
  return {
    zoom: clamp(1.4 / Math.max(right - left, top - bottom), 1, 6),
    x: (left + right) / 2,
    y: -(bottom + top) / 2,
  };
};

drawNetwork.count = ({ marks, kinds }, { node }) => countMarks(marks, kinds, node);
