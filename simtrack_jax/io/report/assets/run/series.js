// Lines over the steps, with the chosen step and the dates of changes.

function drawChanges({ context, colour }, left, right, top, floor, first = 0, last = numSteps - 1) {
  Object.assign(context, { strokeStyle: colour("border"), lineWidth: 1 });
  context.setLineDash([5, 3]);
  for (const { step } of data.changes) {
    if (step < first || step > last) continue;
    const x = left + ((step - first) * (right - left)) / (last - first + 1);
    trace(context, [
      [x, top],
      [x, floor],
    ]);
    context.stroke();
  }
  context.setLineDash([]);
}

// `lines` are { values, tone, dotted }, and `ticks` rise from the bottom of the chart to its top. `describe(step)`
// gives the words under the pointer, and a click moves the time. The chart holds `span` steps round the present one.
// `band` has a [low, high] for each step. A null, there or among the values, leaves a gap.
function drawSeries(canvas, state, { lines, ticks, describe, band = [], span = numSteps }) {
  const { step } = state;
  const first = clamp(step - (span >> 1), 0, numSteps - span);
  const last = first + span - 1;
  const surface = surfaceOf(canvas);
  const { context, width, height, colour } = surface;
  const texts = ticks.map((tick) => (Number.isInteger(tick) ? whole(tick) : digits(tick, 2)));
  const left = 10 + Math.max(30, ...texts.map((text) => widthOf(context, text)));
  const [right, floor] = [width - CHART.right, height - CHART.bottom];
  const x = (at) => left + ((at - first + 0.5) * (right - left)) / span;
  const y = (value) => floor - ((floor - CHART.top) * (value - ticks[0])) / (ticks.at(-1) - ticks[0]);

  context.fillStyle = colour("rule");
  context.fillRect(x(step) - 2, CHART.top, 4, floor - CHART.top);
  for (const tick of ticks) context.fillRect(left, y(tick), right - left, 1);
  Object.assign(context, { fillStyle: colour("muted"), textAlign: "right" });
  ticks.forEach((tick, at) => {
    const crowded = at % (ticks.length - 1) && Math.min(floor - y(tick), y(tick) - CHART.top) < LINE - 3;
    if (!crowded) context.fillText(texts[at], left - 6, y(tick));
  });
  drawTimeAxis(surface, data, [left, right, floor], first, last);
  drawChanges(surface, left, right, CHART.top, floor, first, last);

  Object.assign(context, { fillStyle: colour("accent"), globalAlpha: 0.3 });
  context.beginPath();
  band.slice(first, last + 1).forEach((ends, at) => {
    if (ends) context.rect(x(first + at - 0.5), y(ends[1]), (right - left) / span, y(ends[0]) - y(ends[1]));
  });
  context.fill();
  context.globalAlpha = 1;

  for (const { values, tone, dotted } of lines) {
    Object.assign(context, { fillStyle: colour(tone), strokeStyle: colour(tone), lineWidth: 1.8 });
    context.setLineDash(dotted ? [2, 3] : []);
    context.beginPath();
    for (let at = first; at <= last; at++) {
      if (values[at] === null) continue;
      if (values[at - 1] === null) context.moveTo(x(at - 0.5), y(values[at]));
      context.lineTo(x(at), y(values[at]));
      if (values[at + 1] === null) context.lineTo(x(at + 0.5), y(values[at]));
    }
    context.stroke();
    if (values[step] === null) continue;
    context.beginPath();
    context.arc(x(step), y(values[step]), 3, 0, 2 * Math.PI);
    context.fill();
  }
  const stepUnder = ({ offsetX }) =>
    clamp(first + Math.floor(((offsetX - left) * span) / (right - left)), first, last);
  canvas.onclick = (event) => {
    hideTip();
    state.set({ step: stepUnder(event) });
  };
  canvas.onpointermove = (event) =>
    showTip(`${timeText(stepUnder(event))}: ${describe(stepUnder(event))}`, event);
  canvas.onpointerleave = hideTip;
}
