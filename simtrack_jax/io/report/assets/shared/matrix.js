// The edges as a matrix, which stays readable where the network is dense.

const ranks = new Int32Array(numNodes);
data.order.forEach((node, rank) => (ranks[node] = rank));
const longestLabel = data.labels.reduce((a, b) => (b.length > a.length ? b : a));

function drawMatrix({ context, width, height, colour }, marks, view) {
  const widest = widthOf(context, longestLabel);
  const margin = Math.min(1.1 * widest + 12, 0.4 * Math.min(width, height));
  const side = Math.min(width, height) - margin - 2;
  const [left, top] = [(width - side + margin) / 2, margin];
  const columns = cellAxis(numNodes, left, side, view.zoom, view.x);
  const rows = cellAxis(numNodes, top, side, view.zoom, view.y);
  const gap = rows.size > 8 ? 0.5 : 0;
  const box = (a, b) => [
    columns.at(ranks[a]) + gap,
    rows.at(ranks[b]) + gap,
    rows.size - 2 * gap,
    rows.size - 2 * gap,
  ];
  const picked = cornersOf(view.simplex);

  clipped(context, [left, top, side, side], () => {
    context.fillStyle = colour("ground");
    context.fillRect(left, top, side, side);
    context.fillStyle = colour("rule");
    for (let rank = rows.first; rank <= rows.last; rank++)
      context.fillRect(...box(data.order[rank], data.order[rank]));
    if (view.node >= 0) {
      context.fillRect(left, rows.at(ranks[view.node]), side, rows.size);
      context.fillRect(columns.at(ranks[view.node]), top, rows.size, side);
    }
    for (const mark of marks) {
      if (mark.kind !== "edge") continue;
      const [a, b] = mark.corners;
      Object.assign(context, {
        fillStyle: colour(toneOf("edge", mark.strength)),
        globalAlpha: intensityOf(mark),
      });
      context.fillRect(...box(a, b));
      context.fillRect(...box(b, a));
    }
    Object.assign(context, { globalAlpha: 1, strokeStyle: colour("ink"), lineWidth: 2 });
    for (const a of picked) for (const b of picked) if (a !== b) context.strokeRect(...box(a, b));
  });

  const chosen = [...new Set([view.node, ...picked])].filter((node) => node >= 0);
  for (const [axis, turn] of [
    [rows, 0],
    [columns, Math.PI / 2],
  ]) {
    for (const rank of cellsToLabel(
      axis,
      chosen.map((node) => ranks[node]),
    )) {
      const centre = axis.at(rank + 0.5);
      if (axis.under(centre) < 0) continue;
      context.save();
      context.translate(...(turn ? [centre, top] : [left, centre]));
      context.rotate(turn);
      context.fillStyle = colour(chosen.length && !chosen.includes(data.order[rank]) ? "muted" : "ink");
      drawMarginLabel(context, data.labels[data.order[rank]], margin - 8, widest);
      context.restore();
    }
  }

  function pick(x, y) {
    const nodes = [...new Set([rows.under(y), columns.under(x)])]
      .filter((rank) => rank >= 0)
      .map((rank) => data.order[rank]);
    return nodes.length === 2 ? { corners: nodes } : { node: nodes[0] };
  }
  return {
    pick,
    unit: [(side * view.zoom) / 2, (side * view.zoom) / 2],
    middle: [left + side / 2, top + side / 2],
    bounded: true,
  };
}

drawMatrix.find = (node) => {
  const centre = (2 * ranks[node] + 1) / numNodes - 1;
  return { zoom: Math.max(1, numNodes / 32), x: centre, y: centre };
};

drawMatrix.count = ({ marks }, { node }) => countMarks(marks, ["edge"], node);
