// Numbers as text, and text as elements. Names come from users, so nothing here parses HTML.

const PALETTE = JSON.parse(document.getElementById("palette").textContent);

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** Children are elements or plain text. */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function fillList(list, rows) {
  list.replaceChildren(...rows.map(([term, text]) => element("div", "", element("dt", "", term), element("dd", "", text))));
}

function badge(success) {
  return element("span", success ? "badge success" : "badge", success ? "SUCCESS" : "FAILED");
}

function fixed(value, digits) {
  if (!Number.isFinite(value)) return "–";
  return value.toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
}

function formatVector(values, digits) {
  return Array.from(values, (value) => fixed(value, digits)).join(", ");
}

function formatLength(metres) {
  if (!Number.isFinite(metres)) return "–";
  if (metres >= 1) return `${metres < 1000 ? metres.toFixed(2) : metres.toPrecision(3)} m`;
  if (metres >= 0.01) return `${(100 * metres).toFixed(1)} cm`;
  return metres >= 1e-4 ? `${(1000 * metres).toFixed(1)} mm` : "< 0.1 mm";
}

/** A round length, with no needless digits. */
function formatRoundLength(metres) {
  const [factor, unit] = metres >= 1000 ? [1e-3, "km"] : metres >= 1 ? [1, "m"] : metres >= 0.01 ? [100, "cm"] : [1000, "mm"];
  return `${Number((metres * factor).toPrecision(3))} ${unit}`;
}

function formatStrain(strain) {
  return `${strain >= 0.0005 ? "+" : ""}${fixed(100 * strain, 1)}%`;
}

/** The least of 1, 2, 5, 10, 20, ... times a power of ten that is at least `value`. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= value * (1 - 1e-9));
}
