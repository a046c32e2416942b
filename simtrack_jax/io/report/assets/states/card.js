// The card of states: the paths among them, their shares of the time, and the links that tell them apart.

const STATE_COLOURS = 8;
const PATHS = { row: 22, tallest: 440 };

const stateName = (index) => `State ${index}`;
const stateTone = (index) => `state-${index % STATE_COLOURS}`;
const percent = (share) => `${Math.round(100 * share)} %`;

class StatesCard {
  // `names` are those of several recordings. A `state` with a step has it marked, and moved by a click on the path.
  constructor(state, names = []) {
    Object.assign(this, { state, names }, data.states);
    const all = this.each.flatMap(({ marks }) => marks);
    this.strongest = all.reduce((most, { strength }) => Math.max(most, Math.abs(strength)), 0) || 1;
    this.kinds = [...new Set(["edge", ...all.map(({ kind }) => kind)])];
    this.scenes = this.each.map(({ marks }, index) => ({
      title: stateName(index),
      kinds: this.kinds,
      marks: marks.map((mark) => ({ ...mark, weight: 1, strength: mark.strength / this.strongest })),
    }));
    this.table = new LongTable(byId("terms"), byId("more-terms"));
    this.listTerms = remembered((node) => this.#listTerms(node));
    const rows = this.each.map(({ share, visits, dwell, marks }, index) => {
      const name = legendEntry([stateName(index), stateTone(index)]);
      return tableRow([
        name,
        percent(share),
        whole(visits),
        digits(dwell),
        countMarks(marks, this.kinds, -1),
      ]);
    });
    fillSection("state-rows", headed(byId("state-rows").parentElement, rows));
    byId("terms-head").append(headRow(["Link", "Measure", ...this.scenes.map(({ title }) => title)]));
    byId("paths").ariaLabel = `The path among ${plural(this.each.length, "state")} over time`;
  }

  show() {
    this.listTerms(this.state.node);
    this.#drawPaths();
  }

  // Where one recording is at one step, in words.
  where(recording, step) {
    const { states, probabilities } = this.paths[recording];
    return states[step] >= 0
      ? `state ${states[step]}, with probability ${probabilities[step].toFixed(2)}`
      : "no state";
  }

  // What one state holds of a simplex, in words.
  describe(corners, index) {
    const own = this.terms.filter((term) => isSame(term.corners, corners) && term.strengths[index] !== null);
    const words = ({ name, measure, strengths }) =>
      `${measure}${measure.startsWith("lagged") ? ` of ${name}` : ""} ${decimals(strengths[index])}`;
    const isSide = this.each[index].marks.some((mark) => isSame(mark.corners, corners));
    return own.map(words).join(", ") || (isSide ? "a side of a triangle" : "absent");
  }

  #listTerms(node) {
    const terms = this.terms.filter(({ corners }) => node < 0 || corners.includes(node));
    byId("terms-title").textContent =
      `${plural(terms.length, "link")}${node < 0 ? "" : ` of ${data.labels[node]}`}, first those that differ most between states`;
    this.table.show(terms, ({ name, corners, measure, strengths }) =>
      pickableRow(
        [name, measure, ...strengths.map((value) => (value === null ? "absent" : decimals(value)))],
        (click) => {
          this.state.set({ simplex: keyOf(corners) });
          reveal(byId("state-pictures").children.length ? byId("state-pictures") : byId("pictures"), click);
        },
      ),
    );
  }

  // One recording has a row for each state, so that colour is not needed. Several have a row each.
  #drawPaths() {
    const [canvas, isOne, steps] = [byId("paths"), this.paths.length === 1, data.times.length];
    const names = isOne ? this.scenes.map(({ title }) => title) : this.names;
    const floor = Math.min(PATHS.row * names.length, PATHS.tallest);
    canvas.style.height = `${Math.max(SMALLEST, floor + CHART.bottom)}px`;
    const surface = surfaceOf(canvas);
    const { context, width, colour } = surface;
    const widest = names.reduce((most, name) => Math.max(most, widthOf(context, name)), 0);
    const [left, right] = [Math.min(widest + 12, 0.3 * width), width - CHART.right];
    const [rows, columns] = [
      cellAxis(names.length, 0, floor, 1, 0),
      cellAxis(steps, left, right - left, 1, 0),
    ];
    const gap = rows.size > 6 ? 2 : 0;
    this.paths.forEach(({ states }, recording) => {
      for (let first = 0, end = 1; first < states.length; first = end++) {
        while (states[end] === states[first]) end++;
        if (states[first] < 0) continue;
        context.fillStyle = colour(stateTone(states[first]));
        const top = rows.at(isOne ? states[first] : recording);
        context.fillRect(columns.at(first), top, (end - first) * columns.size, rows.size - gap);
      }
    });
    if (data.changes) drawChanges(surface, left, right, 0, floor); // only a run's page has any
    context.fillStyle = colour("ink");
    if (this.state.step >= 0) context.fillRect(columns.at(this.state.step + 0.5) - 1, 0, 2, floor);
    for (const row of cellsToLabel(rows, [])) {
      context.save();
      context.translate(left, Math.max(rows.at(row + 0.5), LINE / 2));
      drawMarginLabel(context, names[row], left - 8, widest);
      context.restore();
    }
    drawTimeAxis(surface, data, [left, right, floor]);

    canvas.onpointerleave = hideTip;
    canvas.onpointermove = canvas.onpointerdown = (event) => {
      const [row, step] = [isOne ? 0 : rows.under(event.offsetY), columns.under(event.offsetX)];
      if (row < 0 || step < 0) return hideTip();
      showTip(`${isOne ? "" : `${names[row]}, `}${timeText(step)}: ${this.where(row, step)}`, event);
    };
    canvas.onclick = ({ offsetX }) => {
      if (this.state.step >= 0 && columns.under(offsetX) >= 0)
        this.state.set({ step: columns.under(offsetX) });
    };
  }
}
