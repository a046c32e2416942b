// A row for each simplex that is ever present, and a column for each step.

const MOST_RASTER_COLUMNS = 2000;

// By first onset, then by last end, so that simplices with one history lie together.
function rasterRows(spells) {
  const rows = [];
  for (const { simplex, onset, end } of spells) {
    if (rows.at(-1)?.simplex === simplex) rows.at(-1).end = end;
    else rows.push({ simplex, onset, end });
  }
  return rows.sort((a, b) => a.onset - b.onset || b.end - a.end);
}

// A truth and its estimate get the same rows: the truth's in its order, and then those of the estimate alone.
// Each complex has a { corners, simplex, onset, end } in every row, with a simplex of -1 where it has none.
const sharedRows = remembered((kind, cut, node) => {
  const rows = new Map();
  complexes.forEach((complex, at) => {
    const level = levelOf(complex, kind);
    for (const row of level ? rasterRows(level.spells(cut, node)) : []) {
      const corners = level.corners(row.simplex);
      const key = complexes.length > 1 ? keyOf(corners) : row.simplex;
      if (!rows.has(key)) rows.set(key, { corners, own: [] });
      rows.get(key).own[at] = row;
    }
  });
  return complexes.map((_, at) =>
    Array.from(rows.values(), ({ corners, own }) => ({
      corners,
      simplex: -1,
      onset: 0,
      end: -1,
      ...own[at],
    })),
  );
});

const levelOf = (complex, kind) => complex.levels.find((level) => level.kind === kind);
const rowsIn = (complex, { kind, threshold, node }) =>
  sharedRows(kind || "edge", cutOf(threshold), node)[complexes.indexOf(complex)];

// The rows from `first` to `last` as an image. Where several share a pixel, it shows their mean.
function rasterImage(level, rows, cut, first, last, mostLines, ...tones) {
  const [count, width] = [last - first + 1, Math.min(numSteps, MOST_RASTER_COLUMNS)];
  const height = Math.min(count, mostLines);
  const [total, balance] = [new Float32Array(width * height), new Float32Array(width * height)];
  const [perLine, perColumn] = [new Int32Array(height), new Int32Array(width)];
  const columnOf = Int32Array.from(data.times, (_, step) => (step * width) / numSteps);
  for (const column of columnOf) perColumn[column]++;
  for (let row = 0; row < count; row++) {
    const { simplex, onset, end } = rows[first + row];
    const line = Math.floor((row * height) / count);
    perLine[line]++;
    for (let step = onset; step <= end; step++) {
      const grade = level.grade(step, simplex);
      if (grade < cut) continue;
      const strength = level.share(step, simplex);
      total[line * width + columnOf[step]] += intensityOf({ weight: valueOf(grade), strength });
      balance[line * width + columnOf[step]] += strength ?? 0;
    }
  }
  const [negative, positive] = tones.map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  const image = new ImageData(width, height);
  total.forEach((sum, at) => {
    if (!sum) return;
    const shared = perLine[Math.floor(at / width)] * perColumn[at % width];
    image.data.set(balance[at] < 0 ? negative : positive, 4 * at);
    image.data[4 * at + 3] = 255 * (sum / shared) ** (shared > 1 ? 0.6 : 1);
  });
  const canvas = element("canvas", [], { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function drawRaster(surface, _, view, { complex }) {
  const { context, width, height, colour } = surface;
  const level = levelOf(complex, view.kind) ?? complex.levels[0];
  const cut = cutOf(view.threshold);
  level.image ??= remembered(rasterImage);
  const rows = rowsIn(complex, view);
  const widest = widthOf(context, new Array(view.kind === "triangle" ? 3 : 2).fill(longestLabel).join(" – "));
  const [left, right, floor] = [Math.min(widest + 12, 0.4 * width), width - 2, height - CHART.bottom];
  const axis = cellAxis(
    Math.max(rows.length, 1),
    0,
    Math.min(floor, 44 * (rows.length || Infinity)),
    view.zoom,
    view.y,
  );
  const bottom = Math.min(floor, axis.at(axis.last + 1));
  const stepWidth = (right - left) / numSteps;
  const chosen = cornersOf(view.simplex);
  const picked = rows.findIndex(({ corners }) => isSame(corners, chosen));

  clipped(context, [left, 0, right - left, bottom], () => {
    context.fillStyle = colour("ground");
    context.fillRect(left, 0, right - left, bottom);
    if (!rows.length) return;
    const tones = [-1, 1].map((sign) => colour(toneOf(level.kind, level.strengths ? sign : null)));
    const image = level.image(level, rows, cut, axis.first, axis.last, Math.ceil(floor), ...tones);
    context.imageSmoothingEnabled = image.width > right - left;
    context.drawImage(
      image,
      left,
      axis.at(axis.first),
      right - left,
      (axis.last - axis.first + 1) * axis.size,
    );
    context.fillStyle = colour("card");
    if (axis.size > 6)
      for (let row = axis.first; row <= axis.last; row++)
        context.fillRect(left, axis.at(row), right - left, 1);
    Object.assign(context, { strokeStyle: colour("ink"), lineWidth: 1 });
    context.strokeRect(left + view.step * stepWidth, -1, stepWidth, bottom + 2);
    if (picked >= 0) context.strokeRect(left - 1, axis.at(picked), right - left + 2, axis.size);
  });
  drawChanges(surface, left, right, 0, bottom);
  drawTimeAxis(surface, data, [left, right, bottom]);
  for (const row of rows.length ? cellsToLabel(axis, [picked]) : []) {
    const centre = axis.at(row + 0.5);
    if (centre < LINE / 2 - 1 || centre > bottom) continue;
    context.save();
    context.translate(left, centre);
    context.fillStyle = colour(row === picked || axis.size >= LINE - 2 ? "ink" : "muted");
    drawMarginLabel(context, nameOf(rows[row].corners), left - 8, widest);
    context.restore();
  }

  function pick(x, y) {
    const row = rows[axis.under(y)];
    const step = x < left ? view.step : clamp(Math.floor((x - left) / stepWidth), 0, numSteps - 1);
    return row ? { corners: row.corners, step } : {};
  }
  return {
    pick,
    unit: [Infinity, (axis.size * rows.length || 1) / 2],
    middle: [width / 2, bottom / 2],
    bounded: true,
  };
}

drawRaster.count = ({ complex }, view) => {
  const kind = view.kind || "edge";
  if (!levelOf(complex, kind)) return `${kind}s are not known`;
  const count = plural(rowsIn(complex, view).filter(({ simplex }) => simplex >= 0).length, kind);
  return `${count}${view.node < 0 ? "" : ` of ${data.labels[view.node]}`} at any of ${plural(numSteps, "step")}`;
};
