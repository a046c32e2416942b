// A run's complexes, and what follows from them at a threshold.
// A value is stored as its grade: the number of entries of `data.stops` that it reaches. A cut is a threshold's grade.

const numSteps = data.times.length;
const STRONGEST = 32767;

const cutOf = (threshold) => data.stops.findIndex((stop) => stop >= threshold) + 1;
const valueOf = (grade) => data.stops[grade - 1] ?? 0;
const valueText = (grade) => (grade ? valueOf(grade).toFixed(2) : `under ${data.stops[0]}`);
const strengthText = (value) => (value === null ? "" : decimals(value));

function decoded(text) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(text);
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < letters.length; at++) bytes[at] = letters.charCodeAt(at);
  return bytes;
}

// The edges or the triangles. Only those that ever reach the lowest stop are stored.
class Level {
  constructor({ kind, width, nodes, grades, strengths, strongest }) {
    Object.assign(this, {
      kind,
      width,
      nodes,
      strongest,
      size: nodes.length / width,
      grades: decoded(grades),
    });
    this.strengths = strengths === undefined ? null : new Int16Array(decoded(strengths).buffer);
    this.peaks = new Uint8Array(this.size).map((_, simplex) => this.peak(simplex, 0, numSteps - 1));
    this.spells = remembered((cut, node) => this.#spells(cut, node));
  }

  corners(simplex) {
    return this.nodes.slice(simplex * this.width, (simplex + 1) * this.width);
  }

  has(simplex, node) {
    const at = simplex * this.width;
    return this.nodes[at] === node || this.nodes[at + 1] === node || this.nodes[at + this.width - 1] === node;
  }

  find(corners) {
    for (let simplex = 0; simplex < this.size; simplex++) {
      if (corners.every((node) => this.has(simplex, node))) return simplex;
    }
    return -1;
  }

  grade(step, simplex) {
    return simplex < 0 ? 0 : this.grades[simplex * numSteps + step];
  }

  peak(simplex, onset, end) {
    const { grades } = this;
    let peak = 0;
    for (let at = simplex * numSteps + onset; at <= simplex * numSteps + end; at++)
      if (grades[at] > peak) peak = grades[at];
    return peak;
  }

  // Over the strongest, so from -1 to 1; null where there is none.
  share(step, simplex) {
    return this.strengths && simplex >= 0 ? this.strengths[simplex * numSteps + step] / STRONGEST : null;
  }

  strength(step, simplex) {
    const share = this.share(step, simplex);
    return share === null ? null : share * this.strongest;
  }

  marks(step, cut) {
    const found = [];
    for (let simplex = 0; simplex < this.size; simplex++) {
      const grade = this.grade(step, simplex);
      if (grade < cut) continue;
      const [weight, strength] = [valueOf(grade), this.share(step, simplex)];
      found.push({ level: this, simplex, kind: this.kind, corners: this.corners(simplex), weight, strength });
    }
    return found;
  }

  // Each unbroken presence of the simplices at `node`, or of all of them if it is -1.
  #spells(cut, node) {
    const { grades } = this;
    const found = [];
    for (let simplex = 0; simplex < this.size; simplex++) {
      if (this.peaks[simplex] < cut || (node >= 0 && !this.has(simplex, node))) continue;
      const first = simplex * numSteps;
      for (let step = 0; step < numSteps; step++) {
        if (grades[first + step] < cut) continue;
        const onset = step;
        while (step + 1 < numSteps && grades[first + step + 1] >= cut) step++;
        found.push({ level: this, simplex, onset, end: step });
      }
    }
    return found;
  }

  counts(cut, node) {
    const counts = new Array(numSteps + 1).fill(0);
    for (const { onset, end } of this.spells(cut, node)) {
      counts[onset]++;
      counts[end + 1]--;
    }
    for (let step = 1; step < numSteps; step++) counts[step] += counts[step - 1];
    return counts.slice(0, -1);
  }
}

const complexes = data.complexes.map((one) => ({
  ...one,
  levels: one.levels.map((level) => new Level(level)),
}));
const subject = complexes.at(-1);
const hasStrengths = subject.levels.some((level) => level.strengths);

function isCandidate(corners) {
  const isEdge = (a, b) => data.candidates.some((node, at) => node === a && data.candidates[at ^ 1] === b);
  return !data.candidates || corners.every((node, at) => isEdge(node, corners.at(at - 1)));
}

// What is known of one simplex at one step, in words.
function describeSimplex(complex, corners, step) {
  const level = complex.levels[corners.length - 2];
  const simplex = level?.find(corners) ?? -1;
  if (!level || (simplex < 0 && !complex.isTruth && !isCandidate(corners))) return "not tracked";
  if (complex.isTruth) return level.grade(step, simplex) ? "present" : "absent";
  const strength = strengthText(level.strength(step, simplex));
  return `${data.valueName} ${valueText(level.grade(step, simplex))}${strength && `, strength ${strength}`}`;
}

function presenceOf(complex, corners, threshold) {
  const level = complex.levels[corners.length - 2];
  const [simplex, cut] = [level.find(corners), cutOf(threshold)];
  const steps = data.times.filter((_, step) => level.grade(step, simplex) >= cut).length;
  return `present at ${whole(steps)} of ${plural(numSteps, "step")}`;
}
