// The card beside the picture: the chosen simplex over time, and the links at this step.

const MOST_LINKS = 60;
const FEWEST_STEPS = 8; // that a course shows at its closest

const capital = (text) => text[0].toUpperCase() + text.slice(1);

function connectSelection(state) {
  for (const id of ["node", "partner"])
    data.labels.forEach((label, node) => byId(id).add(new Option(label, node)));
  byId("node").onchange = () => state.set({ node: Number(byId("node").value), simplex: "" });
  byId("partner").onchange = () => {
    const partner = Number(byId("partner").value);
    state.set({ simplex: partner < 0 || partner === state.node ? "" : keyOf([state.node, partner]) });
  };
  byId("closer").onclick = () => state.set({ span: Math.max(FEWEST_STEPS, Math.ceil(state.span / 3)) });
  byId("wider").onclick = () => state.set({ span: Math.min(numSteps, 3 * state.span) });
  const values = subject.isTruth ? [] : [capital(data.valueName), ...(hasStrengths ? ["Strength"] : [])];
  byId("links-head").append(headRow(["", ...values]));
  byId("courses").querySelector("h3").textContent = subject.isTruth ? "Presence" : capital(data.valueName);
}

function showSelection(state, marks) {
  const corners = cornersOf(state.simplex);
  const others = corners.filter((node) => node !== state.node);
  byId("node").value = state.node;
  byId("partner").value = others.length === 1 ? others[0] : -1;
  byId("partner").disabled = state.node < 0;
  byId("chosen").hidden = !corners.length;
  const term = showTerms(state, corners);
  if (corners.length) showCourse(state, corners, term);
  showLinks(state, marks, state.node);
}

function showCourse(state, corners, term) {
  const now = describeSimplex(subject, corners, state.step);
  const truth =
    complexes.length > 1 ? ` In truth ${describeSimplex(complexes[0], corners, state.step)}.` : "";
  byId("chosen-name").textContent = nameOf(corners);
  byId("chosen-now").textContent = `At ${timeText(state.step)}: ${now}.${truth}`;
  byId("chosen-shifts").replaceChildren(...shiftsOf(corners).map((text) => element("p", [text])));
  byId("no-terms").hidden ||= now === "not tracked";
  byId("courses").hidden = now === "not tracked";
  if (byId("courses").hidden) return;

  byId("closer").disabled = state.span <= FEWEST_STEPS;
  byId("wider").disabled = state.span === numSteps;
  byId("closer").parentElement.hidden = numSteps <= FEWEST_STEPS;
  const chart = { span: state.span, describe: (step) => describeSimplex(subject, corners, step) };
  const found = complexes
    .filter((one) => one.levels[corners.length - 2])
    .map((complex) => {
      const level = complex.levels[corners.length - 2];
      return { level, simplex: level.find(corners), dotted: complex !== subject };
    });
  const lines = found.map(({ level, simplex, dotted }) => ({
    values: data.times.map((_, step) => valueOf(level.grade(step, simplex))),
    tone: dotted ? "muted" : level.kind,
    dotted,
  }));
  byId("probability").ariaLabel = `${nameOf(corners)} is ${presenceOf(subject, corners, state.threshold)}`;
  drawSeries(byId("probability"), state, {
    ...chart,
    lines,
    ticks: subject.isTruth ? [0, 1] : [0, state.threshold, 1],
  });

  const { level, simplex } = found.at(-1);
  byId("strength").parentElement.hidden = !term && level.share(0, simplex) === null;
  byId("strength-title").replaceChildren(
    ...(term ? ["Strength if present, with 95 % interval", element("small", [term.words])] : ["Strength"]),
  );
  if (term) return drawTerm(state, term);
  if (level.share(0, simplex) === null) return;
  const values = data.times.map((_, step) => level.strength(step, simplex));
  const [least, most] = [Math.min, Math.max].map((extreme) => values.reduce((a, b) => extreme(a, b)));
  const reach = Math.max(-least, most) || 1;
  byId("strength").ariaLabel = `Its strength runs from ${strengthText(least)} to ${strengthText(most)}`;
  drawSeries(byId("strength"), state, {
    ...chart,
    lines: [{ values, tone: "ink" }],
    ticks: [-reach, 0, reach],
  });
}

// Edges before triangles, and the clearest first. A node's edges are all listed.
const showLinks = remembered((state, marks, node) => {
  const found = marks.filter(({ corners }) => node < 0 || corners.includes(node));
  const size = ({ weight, strength }) => (strength === null ? weight : Math.abs(strength));
  found.sort((a, b) => a.corners.length - b.corners.length || size(b) - size(a));
  const shown = found.slice(
    0,
    MOST_LINKS + (node < 0 ? 0 : found.filter(({ kind }) => kind === "edge").length),
  );
  const count =
    shown.length < found.length
      ? `the first ${whole(shown.length)} of ${whole(found.length)}`
      : whole(found.length);
  byId("links-title").textContent =
    `${node < 0 ? "Present" : `Links of ${data.labels[node]}`} at this time: ${count}`;
  byId("links-head").querySelector("th").textContent = node < 0 ? "Simplex" : "With";
  const row = ({ level, simplex, corners, weight }) => {
    const values = [
      weight.toFixed(2),
      ...(hasStrengths ? [strengthText(level.strength(state.step, simplex))] : []),
    ];
    const name = nameOf(corners.filter((corner) => corner !== node));
    const made = pickableRow([name, ...(subject.isTruth ? [] : values)], (click) => {
      state.set({ simplex: keyOf(corners) });
      reveal(byId("chosen"), click);
    });
    const reasons = reasonsFor(corners, state.step, cutOf(state.threshold));
    made.cells[0].append(...reasons.map((words) => element("small", [words])));
    return made;
  };
  const filters = `${node} ${state.threshold}`; // as time runs on, the reader keeps their place
  setRows(byId("links"), shown.map(row), filters === showLinks.filters);
  showLinks.filters = filters;
});
