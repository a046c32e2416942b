// A run's page: its state, its controls, and the order in which it is drawn.

const MILLISECONDS_A_STEP = 450;
const DENSE = { edges: 200, share: 0.25 }; // past both, the page opens on the matrix
const PICTURES = { network: drawNetwork, matrix: drawMatrix, raster: drawRaster };

const meanEdges = subject.levels[0].counts(cutOf(data.threshold), -1).reduce((a, b) => a + b) / numSteps;
const isDense = meanEdges > Math.max(DENSE.edges, (DENSE.share * numNodes * (numNodes - 1)) / 2);

const state = new State(
  {
    step: field.number(0, 0, numSteps - 1, Math.round),
    threshold: field.number(data.threshold, data.stops[0], 1, (value) => valueOf(cutOf(Math.min(value, 1)))),
    kind: field.among(
      "",
      subject.levels.map(({ kind }) => kind),
    ),
    current: field.among(false, [true]),
    among: field.simplex(), // the chosen simplex, if its events are to stay among the others
    span: field.number(numSteps, Math.min(numSteps, FEWEST_STEPS), numSteps, Math.round),
    term: field.number(-1, -1, Infinity, Math.round), // the one to draw, if the chosen simplex has it
    ...stageFields(PICTURES, isDense ? "matrix" : "network"),
  },
  render,
);

const stage = new Stage(state, PICTURES, complexes.length, {
  describe(corners, step, panel) {
    const now = describeSimplex(complexes[panel], corners, step ?? state.step);
    if (now === "not tracked") return now;
    const reasons = complexes[panel].isTruth ? [] : reasonsFor(corners, step ?? state.step, cutOf(state.threshold));
    return [now, presenceOf(complexes[panel], corners, state.threshold), ...reasons].join("; ");
  },
  caption: () =>
    [
      state.view === "raster"
        ? `From ${timeText(0)} to ${timeText(numSteps - 1)}`
        : `At ${timeText(state.step)}`,
      ...(subject.isTruth ? [] : [`threshold ${state.threshold}`]),
      ...(state.node < 0 ? [] : [`node ${data.labels[state.node]}`]),
    ].join(", "),
  key,
});

const showStates = data.states && connectStates(state);

function key() {
  const only = { matrix: "edge", raster: state.kind || "edge" }[state.view];
  const levels = subject.levels.filter(({ kind }) => !only || kind === only);
  const entries = levels.flatMap(({ kind, strengths }) => (strengths ? signedEntries(kind) : [[kind, kind]]));
  const scales = levels
    .filter(({ strengths, size }) => strengths && size)
    .map(({ kind, strongest }) => `±${digits(strongest, 2)} for ${kind}s`);
  if (scales.length) entries.push([`bolder is stronger, up to ${scales.join(" and ")}`]);
  else if (!subject.isTruth) entries.push(["bolder is surer"]);
  if (state.view === "raster" && data.changes.length) entries.push(["dashed: a change"]);
  return entries;
}

const scenesAt = remembered((step, cut) =>
  complexes.map((complex) => {
    const marks = complex.levels.flatMap((level) => level.marks(step, cut));
    return { complex, title: complex.title, kinds: complex.levels.map(({ kind }) => kind), marks };
  }),
);

const countsAt = remembered((cut, node) =>
  complexes.flatMap((complex) =>
    complex.levels.map((level) => ({
      values: level.counts(cut, node),
      tone: level.kind,
      dotted: complex !== subject,
    })),
  ),
);

function showCounts() {
  const lines = countsAt(cutOf(state.threshold), state.node);
  const peaks = lines.map(({ values }) => values.reduce((a, b) => Math.max(a, b)));
  const entries = [
    ...subject.levels.map(({ kind }) => [`${kind}s`, kind]),
    ...(state.node < 0 ? [] : [[`of ${data.labels[state.node]}`]]),
    ...(complexes.length > 1 ? [["dotted: the truth"]] : []),
    ...(data.changes.length ? [["dashed: a change"]] : []),
  ];
  byId("legend").replaceChildren(...entries.map(legendEntry));
  const most = subject.levels.map(({ kind }, at) => plural(peaks.at(at - subject.levels.length), kind));
  byId("counts").ariaLabel = `The number of simplices at each step: at most ${most.join(" and ")}`;
  drawSeries(byId("counts"), state, {
    lines,
    ticks: [0, Math.max(1, ...peaks)],
    describe: (step) =>
      subject.levels
        .map(({ kind }, at) => plural(lines.at(at - subject.levels.length).values[step], kind))
        .join(", "),
  });
}

function render() {
  const { step, threshold } = state;
  const time = data.times[step] === `${step}` ? `${step}` : `${data.times[step]} (step ${step})`;
  Object.assign(byId("time"), { value: step, ariaValueText: time });
  Object.assign(byId("threshold"), { value: threshold, ariaValueText: `${threshold}` });
  byId("time-value").textContent = time;
  byId("threshold-value").textContent = threshold;
  const scenes = scenesAt(step, cutOf(threshold));
  showEvents(state);
  showSelection(state, scenes.at(-1).marks);
  stage.show(scenes);
  showCounts();
  showStates?.();
}

function connectControls() {
  let timer = null;
  byId("play").onclick = () => {
    const advance = () => state.set({ step: (state.step + 1) % numSteps });
    timer = timer ? clearInterval(timer) : setInterval(advance, MILLISECONDS_A_STEP);
    byId("play").textContent = timer ? "Pause" : "Play";
    byId("chosen-now").ariaLive = timer ? "off" : "polite";
  };
  byId("time").max = numSteps - 1;
  byId("threshold").min = data.stops.find((stop) => Number(stop.toFixed(2)) === stop);
  byId("threshold").closest(".slider").hidden = subject.isTruth;
  for (const [id, name] of [
    ["time", "step"],
    ["threshold", "threshold"],
  ]) {
    byId(id).oninput = () => state.drift({ [name]: Number(byId(id).value) });
    byId(id).onchange = () => state.set({ [name]: Number(byId(id).value) });
  }
}

const span = numSteps > 1 ? `from ${data.times[0]} to ${data.times.at(-1)}` : `at ${data.times[0]}`;
showDetails(
  state,
  `${plural(numNodes, "node")}, ${plural(numSteps, "step")} ${span}${data.timezone ? ` (${data.timezone})` : ""}`,
);
document.body.classList.toggle("signed", hasStrengths);
connectControls();
connectSelection(state);
connectEvents(state);
connectChanges(state);
connectCauses(state);
state.start();
