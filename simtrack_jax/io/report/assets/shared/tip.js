// The words beside the pointer.

function showTip(text, { clientX, clientY }) {
  const tip = Object.assign(byId("tip"), { textContent: text, hidden: !text });
  tip.style.left = "0";
  const { offsetWidth: width, offsetHeight: height } = tip;
  tip.style.left = `${clamp(clientX + 12, 0, document.documentElement.clientWidth - width)}px`;
  tip.style.top = `${clientY + 18 + height > innerHeight ? clientY - height - 12 : clientY + 18}px`;
}

const hideTip = () => (byId("tip").hidden = true);
