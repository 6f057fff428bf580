// The replay: the scene from above, the readout, the charts, and the controls that link them.

const { table, colours } = data;
const times = table.time;
const DIGITS = [1, 2].find((digits) => times.every((time) => +time.toFixed(digits) === time)) ?? 3;
const scene = byId("scene");
const slider = byId("slider");
const state = { frame: data.peak, zoom: 1, playing: null };

/** The `count` values of a series of differences, whose zeros at the end are left out. */
function summed(differences, count, unit) {
  let total = 0;
  return Array.from({ length: count }, (_, at) => (total += differences[at] ?? 0) * unit);
}

const ERRORS = { position_sd: 0.01, speed_sd: 0.1, heading_sd: 0.01 };
const UNITS = { x: 0.01, y: 0.01, heading: 0.001, speed: 0.01, length: 0.01, width: 0.01, ...ERRORS };
for (const run of data.objects) {
  for (const [name, unit] of Object.entries(UNITS)) run[name] = summed(run[name], run.frames, unit);
}

function objectsAt(frame) {
  const present = data.objects.filter((run) => frame >= run.start && frame < run.start + run.frames);
  const values = (run) => Object.keys(UNITS).map((name) => [name, run[name][frame - run.start]]);
  return present.map((run) => ({ ...run, ...Object.fromEntries(values(run)) }));
}

/** The replay of a conflict keeps to its two parties; any other follows the threat of the moment. */
const opponent = () => (data.focused ? data.other : table.threat[state.frame]);
const roleOf = ({ id }) => (id === data.ego ? "ego" : id === opponent() ? "threat" : "");
const placed = ({ x, y, heading }) => `translate(${x} ${y}) rotate(${(heading * 180) / Math.PI})`;

function shapeOf({ outline, length, width }) {
  if (outline) return outline.map((piece) => through(points(piece, 0.01)) + "Z").join("");
  return `M${-length / 2},${-width / 2}h${length}v${width}h${-length}Z`;
}

function body(object) {
  const { id, type, length, width } = object;
  const tip = length / 2 - width / 5;
  const nose = [[tip - width / 4, -width / 3.5], [tip, 0], [tip - width / 4, width / 3.5]];
  return svg(
    "g",
    { class: `body ${roleOf(object)}`, transform: placed(object), "data-id": id },
    svg("title", {}, `${type} ${id}`),
    svg("path", { d: shapeOf(object) }),
    ...(type === "static" || width > length ? [] : [svg("path", { class: "nose", d: through(nose) })]),
  );
}

const SDS = 2; // standard deviations that a halo and a caption show
const uncertain = (object) => object.position_sd > 0 || object.heading_sd > 0;

/** The shape, turned and grown by its errors. */
function halo(object) {
  const turn = (Math.min(SDS * object.heading_sd, Math.PI / 2) * 180) / Math.PI;
  return svg(
    "g",
    { class: `halo ${roleOf(object)}`, transform: placed(object), "stroke-width": 2 * SDS * object.position_sd },
    ...[-1, -0.5, 0, 0.5, 1].map((share) => svg("path", { d: shapeOf(object), transform: `rotate(${share * turn})` })),
  );
}

/** The long paths lie underneath, and each ends in a dot, so that all of them can be seen. */
function fan({ paths, risks, threat }, scale) {
  const lines = paths.map((path, at) => ({ line: points(path, 0.1), colour: riskColour(risks[at] / 100) }));
  const reach = ({ line }) => Math.hypot(line.at(-1)[0] - line[0][0], line.at(-1)[1] - line[0][1]);
  lines.sort((a, b) => reach(b) - reach(a));
  return [
    ...threat.map((path) => svg("path", { class: "theirs", d: through(points(path, 0.1)) })),
    ...lines.map(({ line, colour }) => svg("path", { stroke: colour, d: through(line) })),
    ...lines.map(({ line, colour }) =>
      svg("circle", { fill: colour, cx: line.at(-1)[0], cy: line.at(-1)[1], r: 2.5 / scale }),
    ),
  ];
}

const TRAIL = { parties: [-6, 6], others: [-2, 0] }; // seconds from now

/** A run's positions from the time `start` to `end`. */
const pathOf = (run, start, end) =>
  run.x.map((x, at) => [x, run.y[at]]).filter((_, at) => times[run.start + at] >= start && times[run.start + at] <= end);

const partyOf = (id) => (id === data.ego ? "ego" : id === data.other || id === opponent() ? "threat" : "");
const around = (span) => span.map((seconds) => times[state.frame] + seconds);
const samples = Object.entries(data.samples).map(([id, each]) => ({
  id,
  frames: summed(each.frames, each.frames.length, 1),
  points: points(each.points, 0.01),
}));
const { evasion } = data;
const evading = times.map((time) => Boolean(evasion) && time >= evasion.start && time <= evasion.end);
const evasivePaths = data.objects
  .filter(({ id }) => id === evasion?.evader)
  .map((run) => pathOf(run, evasion.start, evasion.end))
  .filter((line) => line.length);

/** Where everyone came from; for the two parties also where they really went. */
function trails(objects) {
  const runs = data.objects.filter((run) => objects.some(({ id }) => id === run.id));
  return runs.flatMap((run) => {
    const line = pathOf(run, ...around(partyOf(run.id) ? TRAIL.parties : TRAIL.others));
    return line.length ? [svg("path", { class: `trail ${partyOf(run.id)}`, "data-id": run.id, d: through(line) })] : [];
  });
}

function dots({ id, frames, points: all }) {
  const [start, end] = around(TRAIL.parties);
  const near = all.filter((_, at) => times[frames[at]] >= start && times[frames[at]] <= end);
  return svg("path", { class: `samples ${partyOf(id)}`, "data-id": id, d: near.map((at) => `${through([at])}h0`).join("") });
}

/** Text above (`side` 1) or below (-1) an object. */
function caption(view, object, side, style, text) {
  const { x, y, heading, length, width } = object;
  const half = (length * Math.abs(Math.sin(heading)) + width * Math.abs(Math.cos(heading))) / 2;
  const [left, top] = view.onScreen([x, y + side * half]);
  return svg("text", { class: style, x: left, y: top + 4 - side * 19, "text-anchor": "middle" }, text);
}

const layers = { road: svg("g", { class: "road" }, ...roadway(data.road)), moving: svg("g"), text: svg("g") };
const world = svg("g", {}, layers.road, layers.moving);
scene.append(world, layers.text);

function drawScene(objects) {
  const { frame, zoom } = state;
  const [ego, threat] = ["ego", "threat"].map((role) => objects.find((object) => roleOf(object) === role));
  const [x, y, width, height] = data.view;
  const room = scene.getBoundingClientRect();
  const scale = zoom * Math.max(Math.min(room.width / width, room.height / height), 0.01);
  const view = camera(scene, [ego.x + x / Math.max(zoom, 1), ego.y + y / Math.max(zoom, 1)], scale);
  const escape = points(data.escapes[frame].slice(1), 0.1);
  const end = { ...ego, x: escape.at(-1)[0], y: escape.at(-1)[1], heading: data.escapes[frame][0] / 1000 };
  const small = threat && Math.max(threat.length, threat.width) * scale < 20;

  world.setAttribute("transform", view.transform);
  layers.moving.replaceChildren(
    ...evasivePaths.map((line) => svg("path", { class: "evasive", d: `${through(line)}h0` })),
    ...trails(objects),
    ...objects.filter(uncertain).map(halo),
    svg("g", { class: "fan" }, ...(data.fans[frame] ? fan(data.fans[frame], scale) : [])),
    ...stopLines(frame),
    ...samples.map(dots),
    ...objects.filter((object) => object !== ego).map(body),
    svg("path", { class: "casing", d: through(escape) }),
    svg("path", { class: "way-out", d: through(escape) }),
    body(ego),
    svg("path", { class: "ghost", d: shapeOf(ego), transform: placed(end) }),
    ...(small ? [svg("path", { class: "marked", d: ring(threat, 11 / scale) })] : []),
  );
  const acts = ({ id }) => id === evasion?.evader && evading[frame];
  const doubt = ({ speed_sd }) => (speed_sd ? ` ± ${Math.round(SDS * speed_sd * 3.6)}` : "");
  const pace = (object) => `${Math.round(object.speed * 3.6)}${doubt(object)} km/h${acts(object) ? ` · ${evasion.action}` : ""}`;
  const side = threat && threat.y < ego.y - 0.3 ? -1 : 1; // the threat's caption faces away from the ego
  const apart = (object) => !object || Math.hypot(end.x - object.x, end.y - object.y) * scale > 90;
  const way = table.unavoidable[frame] ? "least risky" : "way out";
  layers.text.replaceChildren(
    ...trafficSigns(view, frame),
    caption(view, ego, -side, "ego", `${ego.id === "ego" ? "" : `${ego.id.slice(0, 24)}, the `}ego · ${pace(ego)}`),
    ...(threat ? [caption(view, threat, side, "threat", `${threat.id.slice(0, 24)} · ${pace(threat)}`)] : []),
    ...(apart(ego) && apart(threat) ? [caption(view, end, -side, "way", way)] : []),
    view.scaleBar(data.heading),
  );
}

const ring = ({ x, y }, r) => `M${x - r},${y}a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`;

function drawReadout() {
  const now = (name) => table[name][state.frame];
  const texts = {
    time: `${now("time").toFixed(DIGITS)} s`,
    criticality: shown(now("criticality")),
    threat: now("threat") ?? "none",
    time_to_impact: now("contact") ? "in contact" : shown(now("time_to_impact"), "s"),
    verdict: now("unavoidable") ? "no way out; least risky" : "way out",
    escape: now("escape"),
    escape_risk: shown(now("escape_risk")),
  };
  if (data.rules.words.some(([, words]) => words)) {
    byId("traffic-rules").hidden = false;
    texts.rules = data.rules.words.findLast(([from]) => from <= state.frame)[1] || "–";
  }
  if (data.decisions) {
    byId("supervisor").hidden = false;
    texts.state = `supervisor: ${data.decisions.state[state.frame] ?? "off"}`;
    texts.reason = data.decisions.reason[state.frame] ?? "";
  }
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text;
  byId("criticality").style.borderColor = riskColour(now("criticality"));
  slider.setAttribute("aria-valuetext", texts.time);
}

function frameAt(time) {
  const after = times.findIndex((each) => each >= time);
  if (after < 0) return times.length - 1;
  return after > 0 && time - times[after - 1] < times[after] - time ? after - 1 : after;
}

const column = (id, name, colour, dashed = false) => ({ id, name, colour, dashed, values: table[id] });
const charts = [
  {
    title: "Supervisor",
    height: 64,
    range: null,
    series: [],
    bands: data.decisions
      ? data.states.map(([name, colour]) => ({ name, colour, values: data.decisions.state.map((s) => s === name) }))
      : [],
  },
  {
    title: "Criticality",
    height: 124,
    series: [
      column("criticality", "criticality", colours.escape),
      column("escape_risk", "risk of the way out", colours.ego, true),
    ],
    bands: [
      { name: "unavoidable", values: table.unavoidable, colour: colours.alarm },
      { name: "contact", values: table.contact, colour: colours.marking },
      { name: "evasive action", values: evading, colour: `${colours.evasion}30` },
    ].filter(({ values }) => values.includes(true)),
  },
  {
    title: "Each object’s share",
    height: 112,
    series: data.shares.map(([name, values], at) => ({
      name: name ?? "all others",
      colour: name === null ? colours.other : colours.shares[at],
      stacked: true,
      values,
    })),
  },
  ...Object.entries(data.measures).map(([name, unit]) => ({
    title: unit ? `${name} [${unit}]` : name,
    height: 96,
    series: [column(name, name, colours.ego)],
    range: rangeOf(name, table[name], unit),
    unit,
  })),
]
  .filter(({ series, bands }) => series.length || bands?.length)
  .map((each) => chart({ range: [0, 1], ...each, times, seek: (time) => jump(frameAt(time)) }));

function show(frame) {
  state.frame = slider.value = Math.min(Math.max(frame, 0), times.length - 1);
  drawScene(objectsAt(state.frame));
  drawReadout();
  for (const each of charts) each.show(state.frame);
}

function pause() {
  cancelAnimationFrame(state.playing);
  state.playing = null;
  byId("play").ariaLabel = "Play";
}

/** Plays in real time; from the start if it stands at the end. */
function play() {
  const from = times[state.frame === times.length - 1 ? 0 : state.frame];
  const began = performance.now();
  const advance = () => {
    const frame = frameAt(from + (performance.now() - began) / 1000);
    if (frame !== state.frame) show(frame);
    if (frame === times.length - 1) pause();
    else state.playing = requestAnimationFrame(advance);
  };
  byId("play").ariaLabel = "Pause";
  advance();
}

function jump(frame) {
  pause();
  show(frame);
}

function zoom(factor) {
  state.zoom = Math.min(Math.max(state.zoom * factor, 1 / 8), 8);
  show(state.frame);
}

const toggle = () => (state.playing === null ? play() : pause());
const KEYS = {
  " ": toggle,
  ArrowLeft: (stride) => jump(state.frame - stride),
  ArrowRight: (stride) => jump(state.frame + stride),
  Home: () => jump(0),
  End: () => jump(times.length - 1),
  p: () => jump(data.peak),
  "+": () => zoom(Math.SQRT2),
  "=": () => zoom(Math.SQRT2),
  "-": () => zoom(Math.SQRT1_2),
};
document.addEventListener("keydown", (event) => {
  const action = KEYS[event.key] ?? KEYS[event.key.toLowerCase()];
  const pressesIt = event.key === " " && event.target.matches("button, summary");
  if (!action || pressesIt || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action(event.shiftKey ? 10 : 1);
});
for (const [id, key] of Object.entries({ play: " ", peak: "p", "zoom-in": "+", "zoom-out": "-" })) {
  byId(id).addEventListener("click", KEYS[key]);
}
slider.addEventListener("input", () => jump(Number(slider.value)));

function layout() {
  for (const each of charts) each.layout();
  show(state.frame);
}

byId("samples-key").hidden = !samples.length;
byId("halo-key").hidden = !data.objects.some((run) => [...run.position_sd, ...run.heading_sd].some(Boolean));
byId("evasion-key").hidden = !evasion;
slider.max = times.length - 1;
byId("charts").append(...charts.map(({ node }) => node));
byId("notices").append(...data.notices.map((notice) => html("li", {}, notice)));
window.addEventListener("resize", layout);
layout();
