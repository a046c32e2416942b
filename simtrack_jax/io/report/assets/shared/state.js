// The view, kept in the address, so that it can be shared and survives Back and Reload.
// Controls only ask for changes, and everything on the page is drawn from the state.

// Browsers refuse a page that rewrites its address too often, so past this rate it waits for a pause.
const ADDRESS = { writes: 80, milliseconds: 30_000, pause: 400 };

// A field has an `initial` value, and a `read` that turns text into a value, or undefined if it is not one.
const field = {
  number: (initial, least, most, round = (value) => value) => ({
    initial,
    read: (text) =>
      text && Number.isFinite(Number(text)) ? clamp(round(Number(text)), least, most) : undefined,
  }),
  among: (initial, choices) => ({ initial, read: (text) => choices.find((choice) => `${choice}` === text) }),
  node: () => field.among(-1, [...data.labels.keys()]),
  simplex: () => ({
    initial: "",
    read(text) {
      const corners = new Set(/^\d+(-\d+){1,2}$/.test(text) ? cornersOf(text) : []);
      return corners.size > 1 && Math.max(...corners) < numNodes ? keyOf(corners) : undefined;
    },
  }),
};

class State {
  #fields;
  #render;
  #writes = [];
  #timer;
  #frame;

  constructor(fields, render) {
    [this.#fields, this.#render] = [fields, render];
  }

  start() {
    const show = () => {
      const given = new URLSearchParams(location.hash.slice(1));
      for (const [name, { initial, read }] of Object.entries(this.#fields)) {
        this[name] = read(given.get(name)) ?? initial;
      }
      this.#render();
    };
    show();
    window.onhashchange = show;
    window.onpageshow = (event) => event.persisted && show();
    window.onresize = () => this.redraw();
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.redraw();
  }

  set(changes) {
    Object.assign(this, changes);
    this.#render();
    this.#writes = this.#writes.filter((time) => time > performance.now() - ADDRESS.milliseconds);
    this.#writes.length < ADDRESS.writes ? this.writeAddress() : this.#writeLater();
  }

  // As `set`, for a gesture that sends many changes a frame.
  drift(changes) {
    Object.assign(this, changes);
    this.redraw();
    this.#writeLater();
  }

  redraw() {
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(this.#render);
  }

  writeAddress() {
    clearTimeout(this.#timer);
    const changed = Object.entries(this.#fields).filter(([name, { initial }]) => this[name] !== initial);
    const text = new URLSearchParams(changed.map(([name]) => [name, this[name]]));
    this.#writes.push(performance.now());
    try {
      history.replaceState(null, "", `${location.href.split("#")[0]}#${text}`);
    } catch {
      // A preview in a sandboxed frame has no address of its own. The view works without one.
    }
  }

  #writeLater() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.writeAddress(), ADDRESS.pause);
  }
}
