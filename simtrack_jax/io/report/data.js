// The embedded data, and what follows from it at a threshold.
// A value is stored as its grade: the number of entries of `data.stops` that it reaches.

const data = JSON.parse(document.getElementById("data").textContent);
const numSteps = data.times.length;

class Level {
  constructor({ kind, width, nodes, grades }) {
    Object.assign(this, { kind, width, nodes, size: nodes.length / width });
    const bytes = atob(grades);
    this.grades = new Uint8Array(bytes.length);
    for (let i = 0; i < bytes.length; i++) this.grades[i] = bytes.charCodeAt(i);
  }

  corners(simplex) {
    return this.nodes.slice(simplex * this.width, (simplex + 1) * this.width);
  }

  grade(step, simplex) {
    return this.grades[step * this.size + simplex];
  }

  present(step, cut) {
    const found = [];
    for (let simplex = 0; simplex < this.size; simplex++) {
      if (this.grade(step, simplex) >= cut) found.push(simplex);
    }
    return found;
  }

  // Each unbroken presence of the simplices at `node`, or of all of them if it is -1.
  events(cut, node) {
    const found = [];
    for (let simplex = 0; simplex < this.size; simplex++) {
      if (node >= 0 && !this.corners(simplex).includes(node)) continue;
      let open = null;
      for (let step = 0; step < numSteps; step++) {
        const grade = this.grade(step, simplex);
        if (grade < cut) {
          open = null;
        } else if (open) {
          open.end = step;
          open.peak = Math.max(open.peak, grade);
        } else {
          found.push((open = { level: this, simplex, onset: step, end: step, peak: grade }));
        }
      }
    }
    return found;
  }
}

const complexes = data.complexes.map((complex) => ({
  ...complex,
  levels: complex.levels.slice(0, complex.caveat ? 1 : 2).map((level) => new Level(level)),
}));
const subject = complexes.at(-1);

const gradeOf = (threshold) => data.stops.findIndex((stop) => stop >= threshold) + 1;
const valueOf = (grade) => data.stops[grade - 1];
