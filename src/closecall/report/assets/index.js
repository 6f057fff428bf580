// The index of a scan: the filters, the table, and their links to the map.

const PAGE = 100; // rows
const conflicts = data.table.file.map((_, at) => ({
  ...Object.fromEntries(Object.entries(data.table).map(([name, values]) => [name, values[at]])),
  rank: at + 1,
}));
const state = { order: "rank", rising: true, rows: PAGE, cluster: null, chosen: null };

const swatch = (risk) => html("i", { class: "swatch", style: `background: ${riskColour(Math.min(risk, 1))}` });
const kmh = (speed) => Math.round(speed * 3.6);
const VERBS = { braking: "brakes", swerve: "swerves" };
const evader = (row) =>
  row.evasion ? [`${row.evader} ${VERBS[row.evasion] ?? row.evasion}, ${shown(row.evasion_acceleration, "", 1)}`] : [];
function testCase({ export: file }) {
  if (!file) return [];
  const link = (href, text) => html("a", { href, download: "", title: data.exports[file].join("\n") }, text);
  return file.endsWith(".xosc") ? [link(file, "xosc"), " ", link(file.replace(/xosc$/, "xodr"), "xodr")] : [link(file, "xml")];
}
const COLUMNS = [
  { key: "rank", title: "#", number: true, cell: (row) => [row.rank] },
  { key: "severity", falling: true, cell: (row) => [swatch(row.severity), shown(row.severity)] },
  { key: "evidence", cell: (row) => [row.contact ? html("b", {}, row.evidence) : row.evidence] },
  { key: "kind", cell: (row) => [row.kind] },
  { key: "name", title: "file", cell: (row) => [html("span", { title: row.file }, html("bdi", {}, row.name))] },
  { key: "ego", cell: (row) => [`${row.ego_type} ${row.ego}`] },
  { key: "other", cell: (row) => [`${row.other_type} ${row.other}`] },
  { key: "evasion_acceleration", title: "evader [m/s²]", falling: true, cell: evader },
  { key: "peak", title: "at [s]", number: true, cell: (row) => [shown(row.peak, "", 1)] },
  { key: "ego_speed", title: "km/h", number: true, falling: true, cell: (row) => [`${kmh(row.ego_speed)} / ${kmh(row.other_speed)}`] },
  { key: "criticality", number: true, falling: true, cell: (row) => [shown(row.criticality)] },
  { key: "ttc", title: "TTC [s]", number: true, cell: (row) => [shown(row.ttc)] },
  { key: "pet", title: "PET [s]", number: true, cell: (row) => [shown(row.pet)] },
  { key: "delta_v", title: "Δv [m/s]", number: true, falling: true, cell: (row) => [shown(row.delta_v, "", 1)] },
  { key: "replay", cell: (row) => (row.replay ? [html("a", { href: row.replay }, "replay")] : []) },
  ...(Object.keys(data.exports).length ? [{ key: "export", cell: testCase }] : []),
];

function passesFilters(row) {
  const [search, kind, least, evidence] = ["search", "kind", "least", "evidence"].map((id) => byId(id).value);
  const text = [row.file, row.ego_type, row.ego, row.other_type, row.other].join(" ").toLowerCase();
  return (
    search.toLowerCase().split(" ").every((word) => text.includes(word)) &&
    (!kind || row.kind === kind) &&
    (!evidence || row.evidence === evidence) &&
    row.severity >= Number(least)
  );
}

/** Undefined values go last either way. */
function inOrder(first, second) {
  const [a, b] = [first, second].map((row) => row[state.order]);
  if (a === null || b === null) return (a === null) - (b === null);
  if (a === b) return 0;
  const text = COLUMNS.find(({ key }) => key === state.order).number === undefined && typeof a === "string";
  const size = (value) => (value === "inf" ? Infinity : value);
  return (state.rising ? 1 : -1) * (text ? a.localeCompare(b, "en", { numeric: true }) : size(a) - size(b));
}

function heading({ key, title, number, falling }) {
  const button = html("button", { type: "button" }, title ?? key);
  const cell = html("th", { class: number ? "number" : "", scope: "col", "data-key": key }, button);
  button.addEventListener("click", () => update({ order: key, rising: state.order === key ? !state.rising : !falling }));
  return cell;
}

function line(row) {
  const cells = COLUMNS.map(({ key, cell, number }) => html("td", { class: number ? "number" : key }, ...cell(row)));
  const node = html("tr", { class: row === state.chosen ? "chosen" : "" }, ...cells);
  node.addEventListener("click", ({ target }) => {
    if (target.closest("a")) return;
    openPlace(row.place);
    update({ chosen: row });
    byId("map").scrollIntoView({ block: "nearest", behavior: "smooth" });
  });
  return node;
}

const map = clusterMap(byId("map"), (cluster) => update({ cluster, chosen: null, rows: PAGE }));

function openPlace(place) {
  byId("place").value = place;
  map.open(data.places[place], conflicts.filter((row) => row.place === place));
}

function update(changes = {}) {
  Object.assign(state, changes);
  const passing = conflicts.filter(passesFilters);
  const listed = (state.cluster?.filter(passesFilters) ?? [...passing]).sort(inOrder);
  byId("conflicts").tBodies[0].replaceChildren(...listed.slice(0, state.rows).map(line));
  byId("count").textContent = `${listed.length} of ${conflicts.length}${state.cluster ? ", in one cluster" : ""}`;
  byId("more").hidden = listed.length <= state.rows;
  for (const cell of byId("conflicts").tHead.querySelectorAll("th")) {
    cell.ariaSort = cell.dataset.key !== state.order ? null : state.rising ? "ascending" : "descending";
  }
  if (!conflicts.length) return;
  const here = passing.filter((row) => row.place === Number(byId("place").value));
  map.draw({ conflicts: here, chosen: state.chosen ? [state.chosen] : (state.cluster ?? []) });
}

/** Three digits, or all before the point. */
const figure = (value) => (value >= 100 ? Math.round(value).toLocaleString("en") : String(+value.toPrecision(3)));

function showRates() {
  const { hours, vehicle_hours, road_users } = data.exposure;
  const amounts = [`${figure(hours)} hours`, `${figure(vehicle_hours)} vehicle-hours`, `${figure(road_users)} road users`];
  byId("exposure").textContent = `Exposure: ${amounts.join(", ")}`;
  const interval = ({ low, high }) => html("span", { class: "hint" }, ` (${figure(low)} to ${figure(high)})`);
  const rate = (value) => (value ? [figure(value.rate), interval(value)] : ["–"]);
  const row = (title, cell) =>
    html("tr", {}, html("th", { scope: "row" }, title), ...data.rates.map((each) => html("td", {}, ...cell(each))));
  byId("rates").tHead.append(html("tr", {}, html("td"), ...data.rates.map(({ kind }) => html("th", { scope: "col" }, kind))));
  byId("rates").tBodies[0].append(
    row("conflicts", (each) => [each.conflicts]),
    row("per hour", (each) => rate(each.per_hour)),
    row("per vehicle-hour", (each) => rate(each.per_vehicle_hour)),
  );
}

const afresh = () => update({ cluster: null, chosen: null, rows: PAGE });
const counts = data.places.map(() => 0);
for (const row of conflicts) counts[row.place]++;

byId("conflicts").tHead.append(html("tr", {}, ...COLUMNS.map(heading)));
byId("kind").append(...data.kinds.map((kind) => html("option", {}, kind)));
byId("evidence").append(...data.evidence.map((words) => html("option", {}, words)));
showRates();
data.places.forEach(({ name }, at) => byId("place").append(html("option", { value: at }, `${name} (${counts[at]})`)));
for (const { file, reason } of data.failures) {
  byId("failures").append(html("tr", {}, html("td", {}, file), html("td", {}, reason)));
}
for (const { file, notices } of data.files.filter(({ notices }) => notices.length)) {
  byId("notices").append(html("li", {}, `${file}: ${notices.join("; ")}`));
}
for (const [file, notices] of Object.entries(data.exports).filter(([, notices]) => notices.length)) {
  byId("notices").append(html("li", {}, `${file}: ${notices.join("; ")}`));
}
for (const file of data.skipped) byId("notices").append(html("li", {}, `${file}: skipped`));
byId("failed").hidden = !data.failures.length;
byId("where").hidden = !conflicts.length;

byId("filters").addEventListener("input", () => update({ rows: PAGE }));
byId("filters").addEventListener("submit", (event) => event.preventDefault());
byId("filters").addEventListener("reset", () => setTimeout(afresh)); // the fields reset after the event
byId("place").addEventListener("change", ({ target }) => {
  openPlace(Number(target.value));
  afresh();
});
byId("more").addEventListener("click", () => update({ rows: state.rows + 5 * PAGE }));
byId("zoom-in").addEventListener("click", () => map.zoom(2));
byId("zoom-out").addEventListener("click", () => map.zoom(0.5));
window.addEventListener("resize", () => update());
if (conflicts.length) openPlace(0);
update();
