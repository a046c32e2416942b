// Lines over the steps, with the chosen step and the dates of changes.

const CHART = { right: 8, top: 8, bottom: 22 };

// As many times as fit under the steps from `left` to `right`.
function drawTimeAxis({ context, colour }, left, right, floor) {
  const room = Math.max(widthOf(context, data.times[0]), widthOf(context, data.times.at(-1)));
  const count = Math.min(numSteps, Math.max(2, Math.floor((right - left) / (1.5 * room + 30))));
  context.fillStyle = colour("muted");
  for (let tick = 0; tick < count; tick++) {
    const step = Math.round((tick * (numSteps - 1)) / Math.max(1, count - 1));
    const x = left + ((step + 0.5) * (right - left)) / numSteps;
    const width = Math.min(widthOf(context, data.times[step]), (right - left) / Math.min(count, 2) - 4);
    context.fillRect(x - 0.5, floor, 1, 4);
    context.textAlign = "center";
    context.fillText(data.times[step], clamp(x, left + width / 2, right - width / 2), floor + 13, width);
  }
}

function drawChanges({ context, colour }, left, right, top, floor) {
  Object.assign(context, { strokeStyle: colour("ink"), lineWidth: 1 });
  context.setLineDash([5, 3]);
  for (const { step } of data.changes) {
    const x = left + (step * (right - left)) / numSteps;
    trace(context, [
      [x, top],
      [x, floor],
    ]);
    context.stroke();
  }
  context.setLineDash([]);
}

// `lines` are { values, tone, dotted }. `ticks` rise from the bottom of the chart to its top, and a click gives `goTo` a step.
function drawSeries(canvas, { lines, ticks, step, goTo }) {
  const surface = surfaceOf(canvas);
  const { context, width, height, colour } = surface;
  const texts = ticks.map((tick) => (Number.isInteger(tick) ? whole(tick) : digits(tick, 2)));
  const left = 10 + Math.max(30, ...texts.map((text) => widthOf(context, text)));
  const [right, floor] = [width - CHART.right, height - CHART.bottom];
  const x = (at) => left + ((at + 0.5) * (right - left)) / numSteps;
  const y = (value) => floor - ((floor - CHART.top) * (value - ticks[0])) / (ticks.at(-1) - ticks[0]);

  context.fillStyle = colour("rule");
  context.fillRect(x(step) - 2, CHART.top, 4, floor - CHART.top);
  for (const tick of ticks) context.fillRect(left, y(tick), right - left, 1);
  Object.assign(context, { fillStyle: colour("muted"), textAlign: "right" });
  ticks.forEach((tick, at) => {
    const crowded = at % (ticks.length - 1) && Math.min(floor - y(tick), y(tick) - CHART.top) < LINE - 3;
    if (!crowded) context.fillText(texts[at], left - 6, y(tick));
  });
  drawTimeAxis(surface, left, right, floor);
  drawChanges(surface, left, right, CHART.top, floor);

  for (const { values, tone, dotted } of lines) {
    Object.assign(context, { fillStyle: colour(tone), strokeStyle: colour(tone), lineWidth: 1.8 });
    context.setLineDash(dotted ? [2, 3] : []);
    trace(
      context,
      values.map((value, at) => [x(at), y(value)]),
    );
    context.stroke();
    context.beginPath();
    context.arc(x(step), y(values[step]), 3, 0, 2 * Math.PI);
    context.fill();
  }
  canvas.onclick = ({ offsetX }) =>
    goTo(clamp(Math.floor(((offsetX - left) * numSteps) / (right - left)), 0, numSteps - 1));
}
