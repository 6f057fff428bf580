// What both pages draw with. Users' text only ever enters a page as a text node.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS(document.querySelector("svg").namespaceURI, tag), attributes, children);

/** Points [x, y] from pairs of differences in whole `unit`s. */
function points(differences, unit) {
  const all = [];
  for (let at = 0, x = 0, y = 0; at < differences.length; at += 2) {
    x += differences[at];
    y += differences[at + 1];
    all.push([x * unit, y * unit]);
  }
  return all;
}

const through = (line) => "M" + line.map(([x, y]) => `${x.toFixed(2)},${y.toFixed(2)}`).join("L");

/** A value of a table in words: "inf" is never, and null is undefined. */
function shown(value, unit = "", digits = 2) {
  if (value === null) return "–";
  if (typeof value === "string") return value.replace("inf", "∞");
  return `${value.toFixed(digits)} ${unit}`.trim();
}

function riskColour(risk) {
  const stops = data.colours.risk;
  const place = risk * (stops.length - 1);
  const below = Math.min(Math.floor(place), stops.length - 2);
  const channel = (stop, at) => parseInt(stops[stop].slice(at, at + 2), 16);
  const mixed = (at) => channel(below, at) + (place - below) * (channel(below + 1, at) - channel(below, at));
  return `rgb(${[1, 3, 5].map((at) => Math.round(mixed(at)))})`;
}

/** The least of 1, 2, 5, 10, 20, ... that is at least `size`. */
function roundStep(size) {
  const decade = 10 ** Math.floor(Math.log10(size));
  return [1, 2, 5, 10].map((factor) => factor * decade).find((step) => step >= size * 0.999);
}

const roadway = (strokes) =>
  strokes.map(([style, line]) => svg("path", { class: style, d: through(points(line, 0.01)) }));

/** Looks down on `centre` [m], at `scale` pixels a metre. */
function camera(picture, centre, scale) {
  const { width, height } = picture.getBoundingClientRect();
  const left = width / 2 - centre[0] * scale;
  const top = height / 2 + centre[1] * scale;
  const metres = roundStep(50 / scale);
  return {
    transform: `matrix(${scale} 0 0 ${-scale} ${left} ${top})`,
    onScreen: ([x, y]) => [left + x * scale, top - y * scale],
    /** A scale bar, and where the recording's x axis points if the picture is turned by `angle`. */
    scaleBar: (angle) =>
      svg(
        "g",
        { class: "scale", transform: `translate(12 ${height - 12})` },
        svg("path", { d: `M0,-4V0H${metres * scale}V-4` }),
        svg("text", { x: metres * scale + 6 }, `${+metres.toPrecision(1)} m`),
        svg("path", {
          d: "M-9,0H9M4,-4L9,0L4,4",
          transform: `translate(${width - 48} -6) rotate(${(angle * 180) / Math.PI})`,
        }),
        svg("text", { x: width - 32, y: -2 }, "x"),
      ),
  };
}

byId("ramp").style.background = `linear-gradient(to right, ${data.colours.risk})`;
