// The page of states: a picture of each, and the card of states.

const PICTURES = { network: drawNetwork, matrix: drawMatrix };

const state = new State(stageFields(PICTURES, "network"), render);
const card = new StatesCard(
  state,
  data.recordings.map(([name]) => name),
);
const stage = new Stage(state, PICTURES, card.scenes.length, {
  describe: (corners, _, panel) => card.describe(corners, panel),
  caption: () => data.title,
  key: () => [
    ...(state.view === "matrix" ? ["edge"] : card.kinds).flatMap(signedEntries),
    [`bolder is stronger, up to ±${digits(card.strongest, 2)}`],
  ],
});

function render() {
  const corners = cornersOf(state.simplex);
  const each = card.scenes.map(({ title }, index) => ` ${title}: ${card.describe(corners, index)}.`);
  byId("chosen").hidden = !corners.length;
  byId("chosen").replaceChildren(element("b", [nameOf(corners)]), ...each);
  card.show();
  stage.show(card.scenes);
}

function showRecordings() {
  const rows = data.recordings.map(([name, group, ...shares]) =>
    tableRow([name, group, ...shares.map(percent)]),
  );
  byId("recordings-head").append(headRow(["Recording", "Group", ...card.scenes.map(({ title }) => title)]));
  fillSection("recordings", rows.length > 1 ? headed(byId("recordings").parentElement, rows) : []);
}

const steps = card.paths.reduce((sum, { states }) => sum + states.length, 0);
showDetails(
  state,
  `${plural(numNodes, "node")}, ${plural(steps, "step")} in ${plural(card.paths.length, "recording")}`,
);
showRecordings();
document.body.classList.add("signed");
state.start();
