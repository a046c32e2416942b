// The parts of a page that never change: its title, findings, parameters, notes and settings.

function fillSection(id, children) {
  byId(id).replaceChildren(...children);
  byId(id).closest(".card").hidden = !children.length;
}

function showDetails(state, extent) {
  const { findings, notes, parameters = [], settings = [] } = data;
  document.title = `${data.title} – simtrack report`;
  byId("title").textContent = data.title;
  byId("extent").textContent = `${extent}. ${data.step}`.trim();
  const finding = ({ tone, title, text }) =>
    element("div", [element("dt", [title]), element("dd", [text])], { className: tone });
  const meaning = ({ key, words }) => (words ? [words, element("small", [key])] : key);
  fillSection("caveats", findings.map(finding));
  fillSection(
    "notes",
    notes.map((note) => element("li", [note])),
  );
  if (parameters.some(({ value }) => value.includes("±"))) byId("value-head").append(" ± standard error");
  fillSection(
    "parameters",
    headed(
      byId("parameters").parentElement,
      parameters.map((row) => tableRow([meaning(row), row.value, row.source])),
    ),
  );
  fillSection("settings", settings.map(tableRow));
  byId("share").onclick = async () => {
    state.writeAddress();
    try {
      await navigator.clipboard.writeText(location.href);
      announce("Copied. With a copy of this file, the part from # on opens this view.");
    } catch {
      announce("Copy the address from the address bar: it holds this view.");
    }
  };
}
