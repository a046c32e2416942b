// A study's groups and contrasts, as rows and as marks. Simplices are known by their place in `data.simplices`.

const FAINTEST = 0.1; // a group's picture leaves out what is present for less of the time

const measures = Object.keys(data.groups[0].means).reverse();
const places = new Map(data.simplices.map((corners, simplex) => [keyOf(corners), simplex]));
const kindOf = (corners) => (corners.length === 2 ? "edge" : "triangle");
const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value ?? 0)), 0) || 1;
const meanText = (value, measure) =>
  value === null ? "no readings" : decimals(value, measure === "strength");

// With one group there is nothing to contrast, and its means stand alone.
const comparisons = (data.contrasts.length ? data.contrasts : [{ groups: [0], rows: [] }]).map(
  (contrast) => ({
    ...contrast,
    groups: contrast.groups.map((group) => data.groups[group]),
    rows: contrast.rows.map(([simplex, measure, difference, low, high, pValue, qValue, differs]) => ({
      simplex,
      measure,
      difference,
      low,
      high,
      pValue,
      qValue,
      differs,
    })),
  }),
);

const isTested = ({ rows }, measure) => rows.some((row) => row.measure === measure);

// The contrast's rows, clearest first, or else the simplices by the size of their means.
const rowsOf = remembered(({ groups, rows }, measure) => {
  if (isTested({ rows }, measure)) return rows.filter((row) => row.measure === measure);
  const size = ({ simplex }) => Math.abs(groups[0].means[measure][simplex]);
  return data.simplices.map((_, simplex) => ({ simplex, measure })).sort((a, b) => size(b) - size(a));
});

const markOf = (simplex, weight, strength) => ({
  kind: kindOf(data.simplices[simplex]),
  corners: data.simplices[simplex],
  weight,
  strength,
});

const kindsAmong = (marks) => [
  "edge",
  ...(marks.some(({ kind }) => kind === "triangle") ? ["triangle"] : []),
];

// The groups share one scale, so that they can be compared by eye.
const scenesOf = remembered((comparison, measure, all) => {
  const scale =
    measure === "strength" ? largest(comparison.groups.flatMap(({ means }) => means.strength)) : 1;
  const scenes = comparison.groups.map(({ name, subjects, means }) => {
    const marks = means.presence.flatMap((presence, simplex) =>
      presence >= FAINTEST
        ? [markOf(simplex, presence, measure === "strength" ? means.strength[simplex] / scale : null)]
        : [],
    );
    const phrase = (count) => `${plural(subjects, "subject")}, ${count}`;
    return { title: name, marks, kinds: kindsAmong(marks), phrase };
  });
  if (scenes.length === 1) return scenes;
  const rows = rowsOf(comparison, measure).filter(
    ({ difference, differs }) => difference && (all || differs),
  );
  const widest = largest(rows.map(({ difference }) => difference));
  const marks = rows.map(({ simplex, difference }) => markOf(simplex, 1, difference / widest));
  const phrase = (count) =>
    isTested(comparison, measure)
      ? `${count}${all ? ", proven or not" : ` at q ≤ ${data.level}`}`
      : "not tested";
  const title = scenes.map(({ title }) => title).join(" minus ");
  return [...scenes, { title, marks, kinds: kindsAmong(marks), phrase }];
});

function describeSimplex(comparison, measure, corners) {
  const simplex = places.get(keyOf(corners));
  if (simplex === undefined) return "not tracked, or absent in every group";
  const means = comparison.groups.map(
    ({ name, means }) => `${meanText(means[measure][simplex], measure)} in ${name}`,
  );
  const row = rowsOf(comparison, measure).find((row) => row.simplex === simplex);
  const test = row?.qValue
    ? `; difference ${decimals(row.difference)} (${intervalText(row)}), q = ${digits(row.qValue, 2)}`
    : "";
  return `mean ${measure} ${means.join(" and ")}${test}`;
}

const intervalText = ({ low, high }) => (low === null ? "–" : `${decimals(low)} to ${decimals(high)}`);
