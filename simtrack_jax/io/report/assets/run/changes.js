// The dates that the test for change found, and the simplices behind each.

const MOST_NODES_NAMED = 6;

function shiftTable(state, { step, shifts }) {
  const row = ({ names, corners, measure, values: [before, after, qValue] }) => {
    const cells = [names.join(" – "), measure, digits(before, 2), digits(after, 2), digits(qValue, 2)];
    if (corners.includes(-1)) return tableRow(cells);
    return pickableRow(cells, (click) => {
      state.set({ step, simplex: keyOf(corners) });
      if (click.detail) byId("chosen").scrollIntoView({ block: "center" });
    });
  };
  const head = headRow(["Simplex", "Measure", "Before", "After", "q"]);
  return element("table", [element("thead", [head]), element("tbody", shifts.map(row))]);
}

function changeRow(state, change) {
  const { step, time, pValue, nodes, count, shifts } = change;
  const names = nodes.slice(0, MOST_NODES_NAMED).join(", ") + (nodes.length > MOST_NODES_NAMED ? ", …" : "");
  const listed = shifts.length < count ? ` (the clearest ${shifts.length} are listed)` : "";
  const summary = element("summary", [`${plural(count, "shift")}, at ${names}${listed}`]);
  const behind = count
    ? element("details", [summary, shiftTable(state, change)])
    : "No one simplex stands out.";
  const date = element("button", [time], {
    type: "button",
    className: "link",
    onclick: () => state.set({ step }),
  });
  return tableRow([date, digits(pValue, 2), behind]);
}

function connectChanges(state) {
  fillSection(
    "changes",
    data.changes.map((change) => changeRow(state, change)),
  );
}
