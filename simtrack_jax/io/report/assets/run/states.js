// The states of a run's recording: their card, with a small picture of each.

// It returns what draws them.
function connectStates(state) {
  const card = new StatesCard(state);
  const figures = card.scenes.map(() => byId("picture").content.firstElementChild.cloneNode(true));
  byId("state-pictures").append(...figures);

  const drawPictures = remembered((picture, node, simplex) =>
    card.scenes.forEach((scene, index) => {
      const [figure, view] = [figures[index], { ...WHOLE, node, simplex }];
      const [canvas, found] = [figure.querySelector("canvas"), picture.count(scene, view)];
      figure.querySelector("h2").replaceChildren(legendEntry([scene.title, stateTone(index)]));
      figure.querySelector(".found").textContent = found;
      for (const name of ["tabindex", "aria-describedby"]) canvas.removeAttribute(name); // it does not zoom
      canvas.ariaLabel = `${scene.title}: ${found}`;
      const { pick } = picture(surfaceOf(canvas), scene.marks, view);
      canvas.onpointerleave = hideTip;
      canvas.onpointermove = (event) => {
        const { node, corners } = pick(event.offsetX, event.offsetY);
        showTip(corners ? `${nameOf(corners)}: ${card.describe(corners, index)}` : data.labels[node], event);
      };
      canvas.onclick = (event) => state.set(choiceOf(state, pick(event.offsetX, event.offsetY)));
    }),
  );

  return () => {
    byId("state-now").textContent = `At ${timeText(state.step)}: ${card.where(0, state.step)}`;
    card.show();
    const screen = `${innerWidth} ${innerHeight} ${devicePixelRatio} ${colour("ink")}`; // a new one needs new pictures
    drawPictures(state.view === "matrix" ? drawMatrix : drawNetwork, state.node, state.simplex, screen);
  };
}
