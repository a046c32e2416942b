// Handing a file to the reader.

const FORMULA = /^(['\t\r\n]|\s*[=+\-@＝＋－＠])/; // as in io/exporting.py: a spreadsheet would run these

function download(name, blob) {
  const address = URL.createObjectURL(blob);
  element("a", [], { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${FORMULA.test(value) ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

function downloadTable(name, rows) {
  const lines = rows.map((row) => `${row.map(csvCell).join(",")}\n`);
  download(name, new Blob(["\ufeff", ...lines], { type: "text/csv" })); // the mark tells Excel that it is UTF-8
}

const cornerCells = (corners) => [0, 1, 2].map((at) => data.labels[corners[at]] ?? "");
