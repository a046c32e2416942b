// The card of pictures: their kind, zoom, search, pointing and saving. It serves a run's page and a study's.

const MOST_ZOOM = 4096;
const ZOOM_STEP = 1.5;
const PAN_STEP = 60;
const DRAG = 5; // pixels that a click may move
const WHOLE = { zoom: 1, x: 0, y: 0 };

const stageFields = (pictures, initial) => ({
  view: field.among(initial, Object.keys(pictures)),
  node: field.node(),
  simplex: field.simplex(),
  zoom: field.number(1, 1, MOST_ZOOM),
  x: field.number(0, -1, 1),
  y: field.number(0, -1, 1),
});

// The view after a click on what a picture picked. A chosen node stays chosen with any of its links.
function choiceOf(state, { node = -1, corners, step }) {
  const kept = corners?.includes(state.node) ? state.node : node;
  return { node: kept, simplex: keyOf(corners ?? []), ...(step === undefined ? {} : { step }) };
}

class Stage {
  // `pictures` are by name. Of the page, `describe(corners, step, panel)` says what is under the pointer,
  // `caption()` what a saved picture shows, and `key()` what its colours mean.
  constructor(state, pictures, count, page) {
    Object.assign(this, { state, pictures, page });
    this.panels = Array.from({ length: count }, (_, index) => this.#addPanel(index));
    for (const view of Object.keys(pictures)) {
      const onclick = () => state.set({ view, ...WHOLE });
      byId("views").append(
        element("button", [view[0].toUpperCase() + view.slice(1)], { type: "button", value: view, onclick }),
      );
    }
    for (const label of data.labels) byId("labels").append(new Option(label, label));
    byId("search").onchange = () => this.#search(byId("search").value);
    byId("zoom-in").onclick = () => state.set(this.#zoomed(this.panels[0], ZOOM_STEP));
    byId("zoom-out").onclick = () => state.set(this.#zoomed(this.panels[0], 1 / ZOOM_STEP));
    byId("zoom-reset").onclick = () => state.set(WHOLE);
    byId("save-picture").onclick = () => this.#save();
  }

  // `scenes` has a { title, marks, kinds } for each panel, and whatever else its pictures read.
  // A scene's `phrase(count)` may put the count of what is drawn in more words.
  show(scenes) {
    const { state } = this;
    for (const button of byId("views").children) button.ariaPressed = button.value === state.view;
    byId("pictures").classList.toggle("zoomed", state.zoom > 1);
    if (state.node !== this.named) byId("search").value = data.labels[state.node] ?? "";
    this.named = state.node;
    byId("key").replaceChildren(...this.page.key().map(legendEntry));
    this.panels.forEach(({ figure, canvas }, at) => {
      figure.querySelector("h2").textContent = scenes[at].title;
      figure.querySelector(".found").textContent = this.#found(scenes[at]);
      canvas.ariaLabel = `${scenes[at].title}, as a ${state.view}: ${this.#found(scenes[at])}`;
    });
    this.panels.forEach((panel, at) => {
      panel.scene = scenes[at];
      panel.drawn = this.pictures[state.view](surfaceOf(panel.canvas), panel.scene.marks, state, panel.scene);
    });
  }

  #found(scene) {
    const count = this.pictures[this.state.view].count(scene, this.state);
    return scene.phrase?.(count) ?? count;
  }

  #addPanel(index) {
    const figure = byId("picture").content.firstElementChild.cloneNode(true);
    const panel = { index, figure, canvas: figure.querySelector("canvas") };
    byId("pictures").append(figure);
    this.#followPointers(panel);
    panel.canvas.onkeydown = (event) => this.#press(panel, event);
    panel.canvas.onwheel = (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // the page scrolls
      event.preventDefault();
      const factor = Math.exp(-clamp(event.deltaY * 5, -200, 200) / 400);
      this.state.drift(this.#zoomed(panel, factor, [event.offsetX, event.offsetY]));
    };
    return panel;
  }

  #followPointers(panel) {
    const { canvas } = panel;
    const down = new Map();
    let travelled = 0;
    canvas.onpointerdown = (event) => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      travelled = down.size ? Infinity : 0;
      down.set(event.pointerId, [event.offsetX, event.offsetY]);
    };
    canvas.onpointermove = (event) => {
      const [before, now] = [down.get(event.pointerId), [event.offsetX, event.offsetY]];
      if (!before) return this.#point(panel, event);
      const other = [...down.values()].find((point) => point !== before);
      const from = (origin, point) => Math.hypot(point[0] - origin[0], point[1] - origin[1]);
      down.set(event.pointerId, now);
      travelled += from(before, now);
      hideTip();
      if (other) this.state.drift(this.#zoomed(panel, from(other, now) / (from(other, before) || 1), other));
      else if (travelled > DRAG) this.state.drift(this.#moved(panel, before[0] - now[0], before[1] - now[1]));
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => down.delete(event.pointerId);
    canvas.onpointerleave = hideTip;
    canvas.onclick = (event) => {
      if (travelled > DRAG) return;
      this.state.set(choiceOf(this.state, panel.drawn.pick(event.offsetX, event.offsetY)));
      // Only its first lines, so that the picture stays in sight too.
      if (this.state.simplex) reveal(byId("chosen-now") ?? byId("chosen"), event);
    };
  }

  #press(panel, event) {
    const arrow = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    const factor = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP, 0: 0 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key === "Escape") this.state.set(choiceOf(this.state, {}));
    else if (factor !== undefined) this.state.set(this.#zoomed(panel, factor));
    else if (arrow && this.state.zoom > 1)
      this.state.set(this.#moved(panel, ...arrow.map((part) => PAN_STEP * part)));
    else return;
    event.preventDefault();
  }

  #point(panel, event) {
    const { node, corners, step } = panel.drawn.pick(event.offsetX, event.offsetY);
    const words = corners && `${nameOf(corners)}: ${this.page.describe(corners, step, panel.index)}`;
    showTip(words ?? data.labels[node], event);
  }

  // The view's centre after a move by some pixels, at a new zoom, kept where there is something to see.
  #moved({ drawn }, dx, dy, zoom = this.state.zoom) {
    const limit = (zoom) => (drawn.bounded || zoom === 1 ? 1 - 1 / zoom : 1);
    const within = (value, zoom) => clamp(value, -limit(zoom), limit(zoom));
    const move = (from, by) => Number(within(within(from, this.state.zoom) + by, zoom).toFixed(5));
    return { zoom, x: move(this.state.x, dx / drawn.unit[0]), y: move(this.state.y, dy / drawn.unit[1]) };
  }

  // The view after a zoom that leaves `point` where it is.
  #zoomed(panel, factor, point = panel.drawn.middle) {
    const zoom = Number(clamp(this.state.zoom * factor, 1, MOST_ZOOM).toPrecision(4));
    const [dx, dy] = point.map((at, axis) => (at - panel.drawn.middle[axis]) * (1 - this.state.zoom / zoom));
    return this.#moved(panel, dx, dy, zoom);
  }

  #search(text) {
    const folded = (words) => words.normalize("NFD").replace(/\p{M}/gu, "").trim().toLowerCase();
    if (!folded(text)) return this.state.set({ node: -1, simplex: "", ...WHOLE });
    const tests = [
      (label) => label === text,
      (label) => folded(label) === folded(text),
      (label) => folded(label).includes(folded(text)),
    ];
    const node = tests.map((test) => data.labels.findIndex(test)).find((found) => found >= 0);
    if (node === undefined) return announce(`No node is named ${text}.`);
    const place = this.pictures[this.state.view].find?.(node, this.panels.at(-1).scene.marks) ?? WHOLE;
    this.state.set({ node, simplex: "", ...place });
    byId("search").value = data.labels[node];
    announce(`Showing ${data.labels[node]}.`);
  }

  // The panels side by side at twice their size, with their titles, the caption and the key.
  #save() {
    const [pad, { clientWidth: width, clientHeight: height }] = [12, this.panels[0].canvas];
    const sheet = element("canvas");
    const { context, colour, ...size } = surfaceOf(
      sheet,
      this.panels.length * (width + pad) + pad,
      height + 84,
      2,
    );
    context.fillStyle = colour("card");
    context.fillRect(0, 0, size.width, size.height);
    context.fillStyle = colour("ink");
    this.panels.forEach(({ scene }, at) => {
      const [part, left] = [element("canvas"), pad + at * (width + pad)];
      this.pictures[this.state.view](surfaceOf(part, width, height, 2), scene.marks, this.state, scene);
      context.drawImage(part, left, 32, width, height);
      context.fillText(`${scene.title}: ${this.#found(scene)}`, left, 16, width);
    });
    context.fillText(this.page.caption(), pad, height + 48, size.width - 2 * pad);
    const entries = this.page.key().map(([text, tone]) => [`${tone ? "━ " : ""}${text}   `, tone]);
    context.translate(pad, height + 68);
    context.scale(
      Math.min(1, (size.width - 2 * pad) / widthOf(context, entries.map(([text]) => text).join(""))),
      1,
    );
    for (const [text, tone] of entries) {
      context.fillStyle = colour(tone ?? "muted");
      context.fillText(text, 0, 0);
      context.translate(widthOf(context, text), 0);
    }
    sheet.toBlob((blob) => download(`${this.state.view}.png`, blob));
  }
}
