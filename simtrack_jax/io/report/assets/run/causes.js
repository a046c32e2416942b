// The hidden causes that the nodes share: each node's correlation with each, the closest to the first on top.

function correlationBar(value) {
  const bar = tinted(element("div"), toneOf("edge", value ?? 0));
  Object.assign(bar.style, { left: `${50 + 50 * Math.min(value, 0)}%`, width: `${50 * Math.abs(value)}%` });
  return element("div", [bar], { className: "interval bar" });
}

function connectCauses(state) {
  const { causes = [] } = data;
  const nodes = causes.length ? data.labels.map((_, node) => node) : [];
  nodes.sort((a, b) => Math.abs(causes[0][b]) - Math.abs(causes[0][a]));
  const row = (node) => {
    const cells = causes.map((cause) => [decimals(cause[node]), correlationBar(cause[node])]);
    return pickableRow([data.labels[node], ...cells], (click) => {
      state.set({ node, simplex: "" });
      reveal(byId("pictures"), click);
    });
  };
  byId("causes-head").append(headRow(["Node", ...causes.map((_, at) => `Cause ${at + 1}`)]));
  fillSection("causes", nodes.map(row));
}
