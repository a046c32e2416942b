// The table of events: each unbroken presence of a simplex.

const eventTable = new LongTable(byId("events"), byId("more"));

// Longest first. Sorting by buckets keeps a few hundred thousand quick.
const eventsAt = remembered((cut, node, kind) => {
  const byLength = data.times.map(() => []);
  for (const level of subject.levels.filter((level) => !kind || level.kind === kind)) {
    for (const spell of level.spells(cut, node)) byLength[numSteps - 1 - spell.end + spell.onset].push(spell);
  }
  const events = [];
  for (const bucket of byLength) for (const spell of bucket) events.push(spell);
  return events;
});
const eventsDuring = remembered((events, step) =>
  step === null ? events : events.filter(({ onset, end }) => onset <= step && step <= end),
);
const eventsOf = remembered((cut, key) => {
  const [corners, level] = [cornersOf(key), subject.levels[cornersOf(key).length - 2]];
  const simplex = level?.find(corners);
  return eventsAt(cut, corners[0], "").filter((event) => event.level === level && event.simplex === simplex);
});

// A chosen simplex narrows the events to its own, unless it was chosen from among them.
const isNarrowed = ({ simplex, among }) => Boolean(simplex) && simplex !== among;

function listedEvents(state) {
  const cut = cutOf(state.threshold);
  const events = isNarrowed(state) ? eventsOf(cut, state.simplex) : eventsAt(cut, state.node, state.kind);
  return eventsDuring(events, state.current ? state.step : null);
}

function measured({ level, simplex, onset, end }) {
  let total = 0;
  for (let step = onset; step <= end; step++) total += level.strength(step, simplex);
  return {
    peak: valueOf(level.peak(simplex, onset, end)),
    strength: level.strengths ? total / (end - onset + 1) : null,
  };
}

function eventRow(state, event) {
  const { level, simplex, onset, end } = event;
  const { peak, strength } = measured(event);
  const [wasThere, isThere, corners] = [onset === 0, end === numSteps - 1, level.corners(simplex)];
  const span = element("div", [], {
    className: `span ${wasThere ? "open-start" : ""} ${isThere ? "open-end" : ""}`,
  });
  Object.assign(span.style, {
    marginLeft: `${(100 * onset) / numSteps}%`,
    width: `${(100 * (end - onset + 1)) / numSteps}%`,
  });
  const cells = [
    nameOf(corners),
    level.kind,
    wasThere ? element("i", ["already present"], { className: "muted" }) : data.times[onset],
    isThere ? element("i", ["still present"], { className: "muted" }) : data.times[end],
    whole(end - onset + 1),
    ...(subject.isTruth ? [] : [peak.toFixed(2)]),
    ...(hasStrengths ? [strengthText(strength)] : []),
    tinted(span, toneOf(level.kind, strength)),
  ];
  return pickableRow(cells, (click) => {
    const among = isNarrowed(state) ? "" : keyOf(corners);
    state.set({ step: state.current ? state.step : onset, simplex: keyOf(corners), among });
    reveal(byId("chosen"), click);
  });
}

const listEvents = remembered((state, events) => {
  byId("event-count").textContent = `${plural(events.length, "event")}, longest first`;
  eventTable.show(events, (event) => eventRow(state, event));
});

function showEvents(state) {
  byId("kind").value = state.kind;
  byId("current").checked = state.current;
  byId("only").checked = isNarrowed(state);
  byId("only").parentElement.hidden = !state.simplex;
  byId("only-name").textContent = `Only ${nameOf(cornersOf(state.simplex))}`;
  listEvents(state, listedEvents(state));
}

function saveEvents(state) {
  const head = [
    "kind",
    "node_a",
    "node_b",
    "node_c",
    "onset",
    "end",
    "onset_step",
    "end_step",
    "already_present",
    "ongoing",
    "peak",
  ];
  const rows = listedEvents(state).map((event) => {
    const [{ level, simplex, onset, end }, { peak, strength }] = [event, measured(event)];
    const when = [
      data.plainTimes[onset],
      data.plainTimes[end],
      onset,
      end,
      onset === 0,
      end === numSteps - 1,
    ];
    const signs = hasStrengths ? [strength && Number(strength.toPrecision(4))] : [];
    return [level.kind, ...cornerCells(level.corners(simplex)), ...when, peak, ...signs];
  });
  downloadTable("events.csv", [[...head, ...(hasStrengths ? ["strength"] : [])], ...rows]);
}

function connectEvents(state) {
  const values = [...(subject.isTruth ? [] : ["Peak"]), ...(hasStrengths ? ["Mean strength"] : [])];
  byId("events-head").append(headRow(["Simplex", "Kind", "Onset", "End", "Steps", ...values, "Span"]));
  for (const { kind } of subject.levels) byId("kind").add(new Option(`Only ${kind}s`, kind));
  byId("kind").onchange = () => state.set({ kind: byId("kind").value, among: state.simplex });
  byId("only").onchange = () => state.set({ among: byId("only").checked ? "" : state.simplex });
  byId("current").onchange = () => state.set({ current: byId("current").checked });
  byId("save-events").onclick = () => saveEvents(state);
}
