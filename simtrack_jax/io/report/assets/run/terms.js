// The terms behind each simplex: who follows whom, how much later, and how strongly.

// `target` follows `first`, or `first` times `second`, which may be `first` again or `target` itself.
function termWords([target, first, second, lag]) {
  const [follower, a, b] = [target, first, second].map((node) => data.labels[node]);
  if (second < 0 && !lag) return `${follower} and ${a} are linked at the same sample, with no direction`;
  const source = second < 0 ? a : second === first ? `the square of ${a}` : `${a} × ${b}`;
  return `${follower} follows ${source}, ${lag ? `${plural(lag, "sample")} later` : "at the same sample"}`;
}

// The terms under each simplex's key. A term's `at(step)` is { grade, strength, low, high }, or null if not kept.
function readTerms({ names, counts, ...encoded }) {
  const steps = new Int32Array(decoded(encoded.steps).buffer);
  const strengths = new Int16Array(decoded(encoded.strengths).buffer);
  const grades = decoded(encoded.grades);
  const found = new Map();
  let next = 0;
  names.forEach((name, index) => {
    const [start, end] = [next, (next += counts[index])];
    const at = (step) => {
      let [row, after] = [start, end];
      while (after - row > 1) {
        const middle = (row + after) >> 1;
        if (steps[middle] <= step) row = middle;
        else after = middle;
      }
      if (steps[row] !== step) return null;
      const [strength, low, high] = [0, 1, 2].map((column) => strengths[3 * row + column] / 1000);
      return { grade: grades[row], strength, low, high };
    };
    const key = keyOf(new Set(name.slice(0, 3).filter((node) => node >= 0)));
    if (!found.has(key)) found.set(key, []);
    found.get(key).push({ index, words: termWords(name), at });
  });
  return found;
}

const termsByKey = data.terms ? readTerms(data.terms) : new Map();
const termsOf = (corners) => termsByKey.get(keyOf(corners)) ?? [];

function termText(term, step) {
  const now = term.at(step);
  if (!now) return `probability ${valueText(0)}`;
  const interval = `95 % interval ${decimals(now.low)} to ${decimals(now.high)}`;
  return `probability ${valueText(now.grade)}, strength ${decimals(now.strength)} (${interval})`;
}

// Why a simplex is present at a step: its terms that are, the strongest first, or else a triangle on it.
function reasonsFor(corners, step, cut) {
  const present = termsOf(corners).filter((term) => term.at(step)?.grade >= cut);
  present.sort((a, b) => Math.abs(b.at(step).strength) - Math.abs(a.at(step).strength));
  if (present.length || !data.terms || corners.length > 2) return present.map(({ words }) => words);
  return sidesAt(step, cut).has(keyOf(corners)) ? ["a side of a triangle"] : [];
}

const sidesAt = remembered((step, cut) => {
  const triangles = subject.levels[1]?.marks(step, cut) ?? [];
  return new Set(triangles.flatMap(({ corners }) => [0, 1, 2].map((at) => keyOf([corners[at], corners.at(at - 1)]))));
});

// Lists a simplex's terms, and returns the one whose strength is to be drawn, if it has any.
function showTerms(state, corners) {
  const terms = termsOf(corners);
  const drawn = terms.find(({ index }) => index === state.term) ?? terms[0];
  const row = (term) => {
    const made = pickableRow([term.words], () => state.set({ term: term.index }));
    const parts = termText(term, state.step).split(/(?=\()/); // a line breaks before the interval, not in it
    made.cells[0].append(element("small", parts.map((part) => element("span", [part]))));
    made.classList.toggle("picked", terms.length > 1 && term === drawn);
    made.querySelector("button").ariaCurrent = `${term === drawn}`;
    return made;
  };
  byId("own-terms").hidden = !terms.length;
  setRows(byId("term-rows"), terms.map(row), state.simplex === showTerms.simplex);
  showTerms.simplex = state.simplex;
  byId("no-terms").hidden = !data.terms || terms.length > 0;
  byId("no-terms").textContent = !data.terms?.areAll
    ? "The page holds no term of its own."
    : `No term of its own reaches ${data.stops[0]}.` +
      (corners.length > 2 ? "" : " An edge is also present as a side of a triangle.");
  return drawn;
}

function drawTerm(state, term) {
  const course = data.times.map((_, step) => term.at(step));
  const kept = course.filter(Boolean);
  const least = kept.reduce((value, { low }) => Math.min(value, low), 1);
  const most = kept.reduce((value, { high }) => Math.max(value, high), -1);
  const reach = Math.max(-least, most) || 1;
  byId("strength").ariaLabel = `${term.words}: its 95 % intervals lie from ${decimals(least)} to ${decimals(most)}`;
  drawSeries(byId("strength"), state, {
    span: state.span,
    describe: (step) => termText(term, step),
    lines: [{ values: course.map((now) => now && now.strength), tone: "ink" }],
    band: course.map((now) => now && [now.low, now.high]),
    ticks: [-reach, 0, reach],
  });
}
