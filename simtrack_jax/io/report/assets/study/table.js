// The table of a contrast, with each interval drawn.

const listedRows = remembered((rows, node) =>
  rows.filter(({ simplex }) => node < 0 || data.simplices[simplex].includes(node)),
);

function intervalBar({ simplex, difference, low, high, differs }, reach) {
  if (difference === null) return "";
  const percent = (value) => 50 + (48 * (value ?? difference)) / reach;
  const [line, point] = [element("div"), element("div", [], { className: "point" })];
  Object.assign(line.style, { left: `${percent(low)}%`, right: `${100 - percent(high)}%` });
  point.style.left = `${percent(difference)}%`;
  const bar = element("div", [line, point], { className: "interval" });
  return tinted(bar, differs ? toneOf(kindOf(data.simplices[simplex]), difference) : "muted");
}

const listRows = remembered((state, comparison, rows, table) => {
  const { groups, confidence } = comparison;
  const hasTest = isTested(comparison, state.measure);
  const reach = largest(rows.flatMap(({ low, high, difference }) => [low, high, difference]));
  const tested = hasTest
    ? ["Difference", `${digits(100 * confidence)} % interval`, "p", "q", "The interval, drawn"]
    : [];
  byId("table-title").textContent = `${hasTest ? "Contrast" : "Means"} of ${state.measure}`;
  byId("row-count").textContent = hasTest
    ? `${plural(rows.length, "row")}, clearest first; ${whole(rows.filter(({ differs }) => differs).length)} at q ≤ ${data.level}`
    : `${plural(rows.length, "row")}, largest first`;
  byId("rows-head").replaceChildren(
    headRow(["Simplex", ...groups.map(({ name }) => `Mean in ${name}`), ...tested]),
  );
  table.show(rows, (row) => {
    const corners = data.simplices[row.simplex];
    const cells = [
      nameOf(corners),
      ...groups.map(({ means }) => meanText(means[row.measure][row.simplex], row.measure)),
    ];
    if (hasTest) {
      const qValue = element(row.differs ? "b" : "span", [digits(row.qValue, 2)]);
      cells.push(
        decimals(row.difference),
        intervalText(row),
        digits(row.pValue, 2),
        qValue,
        intervalBar(row, reach),
      );
    }
    return pickableRow(cells, (click) => {
      state.set({ simplex: keyOf(corners) });
      reveal(byId("chosen"), click);
    });
  });
});

function saveRows({ groups }, rows) {
  const head = ["kind", "node_a", "node_b", "node_c", "measure", ...groups.map(({ name }) => `mean_${name}`)];
  const lines = rows.map(({ simplex, measure, difference, low, high, pValue, qValue }) => {
    const [corners, means] = [data.simplices[simplex], groups.map(({ means }) => means[measure][simplex])];
    return [
      kindOf(corners),
      ...cornerCells(corners),
      measure,
      ...means,
      difference,
      low,
      high,
      pValue,
      qValue,
    ];
  });
  downloadTable("contrast.csv", [[...head, "difference", "low", "high", "p_value", "q_value"], ...lines]);
}
