// The dates that the test for change found, and the nodes and simplices behind each.

const MOST_NODES_AT_ONCE = 12;

function shiftTable(state, { step, shifts }) {
  const row = ({ name, kind, corners, measure, values: [before, after, qValue] }) => {
    const cells = [name, kind, measure, decimals(before), decimals(after), digits(qValue, 2)];
    if (corners.includes(-1)) return tableRow(cells);
    return pickableRow(cells, (click) => {
      state.set({ step, simplex: keyOf(corners) });
      reveal(byId("chosen"), click);
    });
  };
  const head = headRow(["Simplex", "Kind", "Measure", "Before", "After", "q"]);
  const table = element("table", [element("thead", [head]), element("tbody")], { className: "long" });
  table.tBodies[0].append(...headed(table, shifts.map(row)));
  return element("div", [table], { className: "scroll" });
}

function folded(summary, content) {
  const details = element("details", [element("summary", [summary]), content]);
  details.ontoggle = () => details.open && details.scrollIntoView({ block: "nearest" });
  return details;
}

function changeRow(state, change) {
  const { step, time, interval, pValue, extent, nodes, counts, count, shifts } = change;
  const goTo = (text, view) =>
    element("button", [text], {
      type: "button",
      className: "link",
      onclick(click) {
        state.set({ step, ...view });
        reveal(byId("pictures"), click);
      },
    });
  const names = nodes.flatMap((name, at) => {
    const node = data.labels.indexOf(name);
    return [at ? ", " : "", node < 0 ? name : goTo(name, { node, simplex: "" })];
  });
  const where = {
    links: "In single links, among ",
    nodes: "In the links of ",
    all: nodes.length
      ? "Spread over the whole network, most at "
      : "No link or node stands out: it is spread thinly, or too faint to place",
  }[extent];
  const what =
    nodes.length > MOST_NODES_AT_ONCE
      ? [folded(where + plural(nodes.length, "node"), element("p", names))]
      : [element("p", [where, ...names])];
  if (count) {
    const kinds = Object.entries(counts).map(([kind, count]) => plural(count, kind));
    const listed = shifts.length < count ? " (the clearest are listed)" : "";
    what.push(folded(`${kinds.join(" and ")} changed${listed}`, shiftTable(state, change)));
  }
  const within = interval ? [element("small", [`${interval[0]} to ${interval[1]}`])] : [];
  return tableRow([[goTo(time), ...within], digits(pValue, 2), what]);
}

// What the test says of one simplex, in sentences. It tests triangles that the result may not track.
const shiftsOf = (corners) =>
  data.changes.flatMap(({ time, shifts }) =>
    shifts
      .filter((shift) => isSame(shift.corners, corners))
      .map(({ name, measure, values: [before, after, qValue] }) => {
        const subject = measure.startsWith("lagged") ? `the ${measure} of ${name}` : `its ${measure}`;
        const move = `went from ${decimals(before)} to ${decimals(after)} (q = ${digits(qValue, 2)})`;
        return `At ${time} ${subject} ${move}, by the test's own measure.`;
      }),
  );

function connectChanges(state) {
  const rows = data.changes.map((change) => changeRow(state, change));
  fillSection("changes", headed(byId("changes").parentElement, rows));
}
