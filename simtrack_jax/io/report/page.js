// The controls and the tables. The user's text enters the page only as text nodes.

const ROWS_AT_ONCE = 100;
const MILLISECONDS_A_STEP = 450;

const byId = (id) => document.getElementById(id);
const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const view = { threshold: data.threshold, lines: [], events: [], rows: ROWS_AT_ONCE, hovered: -1, timer: null };
const currentStep = () => Number(byId("time").value);
const chosenNode = () => Number(byId("node").value);

function element(tag, children, className = "") {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

const tableRow = (cells) => element("tr", cells.map((cell) => element("td", [cell])));

function showPictures() {
  const step = currentStep();
  const cut = gradeOf(view.threshold);
  for (const complex of complexes) {
    const node = view.hovered >= 0 ? view.hovered : chosenNode();
    const found = complex.levels.map((level) => plural(level.present(step, cut).length, level.kind)).join(", ");
    complex.figure.querySelector(".found").textContent = found;
    complex.canvas.ariaLabel = `${complex.title}: ${found}`;
    drawComplex(complex.canvas, complex, { step, cut, node });
  }
  drawCounts(byId("counts"), view.lines, step);
  byId("time-value").value = data.times[step] === `${step}` ? step : `${data.times[step]} (step ${step})`;
}

function eventRow({ level, simplex, onset, end, peak }) {
  const span = element("div", [], `span ${level.kind}`);
  span.style.marginLeft = `${(100 * onset) / numSteps}%`;
  span.style.width = `${(100 * (end - onset + 1)) / numSteps}%`;
  const name = level.corners(simplex).map((node) => data.labels[node]).join(" – ");
  const row = tableRow([name, level.kind, data.times[onset], data.times[end], valueOf(peak).toFixed(2), span]);
  row.onclick = () => goTo(onset);
  return row;
}

function showEvents() {
  const [step, kind, anyTime] = [currentStep(), byId("kind").value, !byId("current").checked];
  const events = view.events.filter(
    ({ level, onset, end }) => (!kind || level.kind === kind) && (anyTime || (onset <= step && step <= end)),
  );
  byId("event-count").textContent = `${plural(events.length, "event")}, longest first`;
  byId("events").replaceChildren(...events.slice(0, view.rows).map(eventRow));
  byId("more").hidden = events.length <= view.rows;
}

function recompute() {
  const cut = gradeOf(view.threshold);
  view.lines = complexes.flatMap((complex) =>
    complex.levels.map((level) => ({
      kind: level.kind,
      dashed: complex !== subject,
      counts: data.times.map((_, step) => level.present(step, cut).length),
    })),
  );
  view.events = subject.levels.flatMap((level) => level.events(cut, chosenNode()));
  view.events.sort((a, b) => b.end - b.onset - (a.end - a.onset) || a.onset - b.onset);
  view.rows = ROWS_AT_ONCE;
  byId("threshold-value").value = view.threshold;
  showPictures();
  showEvents();
}

function goTo(step) {
  byId("time").value = step;
  showPictures();
  if (byId("current").checked) showEvents();
}

function togglePlay() {
  const advance = () => goTo((currentStep() + 1) % numSteps);
  view.timer = view.timer ? clearInterval(view.timer) : setInterval(advance, MILLISECONDS_A_STEP);
  byId("play").textContent = view.timer ? "Pause" : "Play";
}

function hover(node) {
  if (node === view.hovered) return;
  view.hovered = node;
  showPictures();
}

function addPicture(complex) {
  complex.figure = byId("picture").content.firstElementChild.cloneNode(true);
  complex.figure.querySelector("h2").textContent = complex.title;
  complex.canvas = complex.figure.querySelector("canvas");
  complex.canvas.onmousemove = (event) => hover(nodeUnder(event));
  complex.canvas.onmouseleave = () => hover(-1);
  complex.canvas.onclick = (event) => {
    byId("node").value = nodeUnder(event);
    recompute();
  };
  byId("pictures").append(complex.figure);
  if (complex.caveat) byId("caveats").append(element("p", [complex.caveat]));
}

function fillSection(id, children) {
  byId(id).append(...children);
  byId(id).closest("section").hidden = !children.length;
}

function describeRun() {
  const { notes = [], parameters = [], settings = [] } = data;
  document.title = byId("title").textContent = `simtrack report: ${subject.title}`;
  byId("extent").textContent =
    `${plural(data.labels.length, "node")}, ${plural(numSteps, "step")} ` +
    `from ${data.times[0]} to ${data.times.at(-1)}`;
  for (const { kind } of subject.levels) {
    byId("kind").add(new Option(`Only ${kind}s`, kind));
    byId("legend").append(element("span", [`━ ${kind}s`], kind));
  }
  if (complexes.length > 1) byId("legend").append("dashed: the truth");
  data.labels.forEach((label, node) => byId("node").add(new Option(label, node)));
  parameters.sort((a, b) => b[2] - a[2]);
  fillSection("notes", notes.map((note) => element("li", [note])));
  fillSection("parameters", parameters.map(([key, value, fit]) => tableRow([key, value, fit ? "fitted" : ""])));
  fillSection("settings", settings.map(tableRow));
}

function connectControls() {
  const threshold = byId("threshold");
  threshold.min = data.stops.find((stop) => Number(stop.toFixed(2)) === stop);
  threshold.value = data.threshold;
  threshold.closest("label").hidden = subject.isTruth;
  threshold.oninput = () => {
    view.threshold = Number(threshold.value);
    recompute();
  };
  byId("time").max = numSteps - 1;
  byId("time").oninput = () => goTo(currentStep());
  byId("counts").onclick = (event) => goTo(stepUnder(event));
  byId("play").onclick = togglePlay;
  byId("node").onchange = recompute;
  byId("kind").onchange = byId("current").onchange = showEvents;
  byId("more").onclick = () => {
    view.rows += ROWS_AT_ONCE;
    showEvents();
  };
  window.onresize = showPictures;
}

complexes.forEach(addPicture);
describeRun();
connectControls();
recompute();
