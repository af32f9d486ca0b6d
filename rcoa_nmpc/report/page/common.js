// What the other scripts share: the flight, vectors, and a few helpers for the document.
// Text from the flight only ever reaches the document through textContent.
"use strict";

const byId = (id) => document.getElementById(id);
const flight = JSON.parse(byId("flight").textContent);

const add = (a, b) => [a[0] + b[0], a[1] + b[1], a[2] + b[2]];
const sub = (a, b) => [a[0] - b[0], a[1] - b[1], a[2] - b[2]];
const scale = (a, k) => [a[0] * k, a[1] * k, a[2] * k];
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const norm = (a) => Math.sqrt(dot(a, a));
const mix = (a, b, share) => a.map((value, i) => value + (b[i] - value) * share);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The body's three axes in the world, from a quaternion w, x, y, z of any length. */
function axesOf([w, x, y, z]) {
  const s = 2 / (w * w + x * x + y * y + z * z);
  return [
    [1 - s * (y * y + z * z), s * (x * y + w * z), s * (x * z - w * y)],
    [s * (x * y - w * z), 1 - s * (x * x + z * z), s * (y * z + w * x)],
    [s * (x * z + w * y), s * (y * z - w * x), 1 - s * (x * x + y * y)],
  ];
}

/** A point of a frame {position, axes}, in the world. */
function toWorld({ position, axes }, [x, y, z]) {
  return position.map((value, i) => value + axes[0][i] * x + axes[1][i] * y + axes[2][i] * z);
}

/** A point of the world, in a frame {position, axes}. */
function toLocal({ position, axes }, point) {
  const offset = sub(point, position);
  return [dot(axes[0], offset), dot(axes[1], offset), dot(axes[2], offset)];
}

/** The index of the last of the sorted `times` that is at or before `time`; -1 if none is. */
function indexAt(times, time) {
  let low = -1, high = times.length;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (times[middle] <= time) low = middle;
    else high = middle;
  }
  return low;
}

/** 1, 2 or 5 times a power of ten: the least such step that is at least `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * (1 - 1e-9));
}

function fixed(value, decimals) {
  const text = value.toFixed(decimals);
  return Number(text) === 0 ? text.replace("-", "") : text.replace("-", "−");
}

function element(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

function keyEntry(parent, label, colourName) {
  const entry = element(parent, "span");
  const swatch = element(entry, "i");
  swatch.className = "swatch";
  swatch.style.background = `var(--${colourName})`;
  entry.append(label);
  return entry;
}

const colours = new Map();

/** A colour of the style sheet, as #rrggbb. */
function colour(name) {
  if (!colours.has(name)) colours.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`).trim());
  return colours.get(name);
}

/** Clear a canvas, match it to its size on the screen, and give a context that draws in CSS pixels. */
function freshContext(canvas, width = canvas.clientWidth, height = canvas.clientHeight) {
  const ratio = window.devicePixelRatio;
  const [columns, rows] = [width, height].map((length) => Math.max(1, Math.round(length * ratio)));
  if (canvas.width !== columns || canvas.height !== rows) Object.assign(canvas, { width: columns, height: rows });
  const context = canvas.getContext("2d");
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.clearRect(0, 0, width, height);
  return Object.assign(context, { font: "11px system-ui, sans-serif", lineJoin: "round", lineCap: "round", globalAlpha: 1 });
}
