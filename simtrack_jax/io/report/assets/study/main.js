// A study's page: its state, its controls, and the order in which it is drawn.

const MOST_FOR_A_NETWORK = 16;
const PICTURES = { network: drawNetwork, matrix: drawMatrix };

const discoveries = (measure) =>
  comparisons[0].rows.filter((row) => row.differs && row.measure === measure).length;
const clearest = measures.reduce((a, b) =>
  discoveries(b) > discoveries(a) || !isTested(comparisons[0], a) ? b : a,
);
const state = new State(
  {
    pair: field.among(0, [...comparisons.keys()]),
    measure: field.among(clearest, measures),
    all: field.among(false, [true]),
    ...stageFields(PICTURES, numNodes > MOST_FOR_A_NETWORK ? "matrix" : "network"),
  },
  render,
);
const comparison = () => comparisons[state.pair];
const scenes = () => scenesOf(comparison(), state.measure, state.all);
const rows = () => listedRows(rowsOf(comparison(), state.measure), state.node);
const table = new LongTable(byId("rows"), byId("more"));

const stage = new Stage(state, PICTURES, data.contrasts.length ? 3 : 1, {
  describe: (corners) => describeSimplex(comparison(), state.measure, corners),
  caption: () => `Mean ${state.measure} over time and subjects`,
  key() {
    const kinds = ["edge", "triangle"].filter((kind) =>
      scenes().some(({ marks }) => marks.some((mark) => mark.kind === kind)),
    );
    const shown = state.view === "matrix" ? ["edge"] : kinds;
    const isSigned = state.measure === "strength";
    const signs = (kind) =>
      signedEntries(kind).map(([text, tone]) => [`${text}${isSigned ? " or" : ""} difference`, tone]);
    return [
      ...(isSigned ? [] : shown.map((kind) => [`${kind} in a group`, kind])),
      ...(data.contrasts.length ? shown.flatMap(signs) : isSigned ? shown.flatMap(signedEntries) : []),
      [`a group shows what is present at least ${100 * FAINTEST} % of the time; bolder is larger`],
    ];
  },
});

function render() {
  for (const id of ["pair", "measure", "node"]) byId(id).value = state[id];
  byId("all").checked = state.all;
  const corners = cornersOf(state.simplex);
  byId("chosen").hidden = !corners.length;
  if (corners.length) {
    byId("chosen").replaceChildren(
      element("b", [nameOf(corners)]),
      `: ${describeSimplex(comparison(), state.measure, corners)}.`,
    );
  }
  listRows(state, comparison(), rows(), table);
  stage.show(scenes());
}

function connectControls() {
  comparisons.forEach(({ groups }, at) =>
    byId("pair").add(new Option(groups.map(({ name }) => name).join(" minus "), at)),
  );
  for (const measure of measures) byId("measure").add(new Option(measure, measure));
  data.labels.forEach((label, node) => byId("node").add(new Option(label, node)));
  for (const id of ["pair", "all"]) byId(id).closest("label").hidden = !data.contrasts.length;
  byId("pair").onchange = () => state.set({ pair: Number(byId("pair").value) });
  byId("measure").onchange = () => state.set({ measure: byId("measure").value });
  byId("node").onchange = () => state.set({ node: Number(byId("node").value), simplex: "" });
  byId("all").onchange = () => state.set({ all: byId("all").checked });
  byId("save-rows").onclick = () => saveRows(comparison(), rows());
}

showDetails(state, `${plural(numNodes, "node")}, ${plural(data.groups.length, "group")}`);
fillSection("recordings", headed(byId("recordings").parentElement, data.recordings.map(tableRow)));
document.body.classList.add("signed");
connectControls();
state.start();
