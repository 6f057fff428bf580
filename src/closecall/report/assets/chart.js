// Series over time, with a cursor that follows the slider and can be dragged.

const PLOT = { left: 44, right: 8, top: 22, bottom: 20 };

/**
 * `series` have a name, values and a colour; they are lines, or `stacked` areas. `bands` shade the
 * frames for which their values hold; with only those, `range` is null. `seek` is called with a time
 * when the user points at one.
 */
function chart({ title, height, times, series, bands = [], range: scale, unit = "", seek }) {
  const range = scale ?? [0, 1];
  const picture = svg("svg", { height, role: "img", "aria-label": `${title} over time` });
  const cursor = svg("line", { class: "cursor", y1: PLOT.top - 4, y2: height - PLOT.bottom });
  const readings = series.map(({ id }) => html("b", id ? { "data-column": id } : {}));
  const entry = (style, name, ...rest) =>
    html("li", {}, html("i", { style }), html("span", { title: name }, name), ...rest);
  const legend = html(
    "ul",
    {},
    ...series.map(({ name, colour, stacked, dashed }, at) =>
      entry(`border-top: ${stacked ? 9 : 2}px ${dashed ? "dashed" : "solid"} ${colour}`, name, readings[at]),
    ),
    ...bands.map(({ name, colour }) => entry(`border-top: 9px solid ${colour}`, name)),
  );
  const [start, end] = times.length > 1 ? [times[0], times.at(-1)] : [times[0] - 1, times[0] + 1];
  let width = 1;
  const x = (time) => PLOT.left + (width * (time - start)) / (end - start);
  const y = (value) => {
    const share = Math.min(Math.max((value - range[0]) / (range[1] - range[0]), 0), 1);
    return height - PLOT.bottom - share * (height - PLOT.top - PLOT.bottom);
  };

  function axes() {
    const marks = [svg("text", { class: "title", x: PLOT.left, y: 13 }, title)];
    for (const value of scale ? [range[0], (range[0] + range[1]) / 2, range[1]] : []) {
      marks.push(
        svg("line", { class: "grid", x1: x(start), x2: x(end), y1: y(value), y2: y(value) }),
        svg("text", { x: PLOT.left - 6, y: y(value) + 4, "text-anchor": "end" }, +value.toPrecision(3)),
      );
    }
    const step = roundStep(((end - start) * (60 + 7 * end.toFixed(0).length)) / width);
    for (let tick = Math.ceil(start / step); tick * step <= end; tick++) {
      const place = { x: x(tick * step), y: height - 6 };
      const anchor = place.x > x(end) - 20 ? "end" : "middle";
      marks.push(svg("text", { ...place, "text-anchor": anchor }, `${+(tick * step).toFixed(3)} s`));
    }
    return marks;
  }

  function band({ values, colour }) {
    const edge = (at, side) => x((times[at] + (times[at + side] ?? times[at])) / 2);
    const box = (at) => `M${edge(at, -1)},${y(range[0])}V${y(range[1])}H${edge(at, 1)}V${y(range[0])}Z`;
    return svg("path", { fill: colour, d: values.map((on, at) => (on ? box(at) : "")).join("") });
  }

  /** A line breaks where a value is undefined or off the scale. */
  function line({ values, colour, dashed }) {
    const drawn = (at) => typeof values[at] === "number" && values[at] <= range[1];
    const piece = (at) => `${drawn(at - 1) ? "L" : "M"}${x(times[at])},${y(values[at])}h0`;
    const d = values.map((_, at) => (drawn(at) ? piece(at) : "")).join("");
    return svg("path", { class: dashed ? "line dashed" : "line", stroke: colour, d });
  }

  function layout() {
    width = Math.max(picture.getBoundingClientRect().width - PLOT.left - PLOT.right, 1);
    let floor = times.map(() => 0);
    const area = ({ values, colour }) => {
      const edge = (levels) => levels.map((level, at) => [x(times[at]), y(level)]);
      const below = edge(floor).reverse();
      floor = floor.map((level, at) => level + values[at]);
      return svg("path", { fill: colour, d: through([...edge(floor), ...below]) });
    };
    const shapes = series.map((each) => (each.stacked ? area(each) : line(each)));
    picture.replaceChildren(...bands.map(band), ...axes(), ...shapes, cursor);
  }

  function show(frame) {
    filled(cursor, { x1: x(times[frame]), x2: x(times[frame]) }, []);
    series.forEach(({ values }, at) => (readings[at].textContent = shown(values[frame], unit)));
  }

  function point(event) {
    const along = event.clientX - picture.getBoundingClientRect().left - PLOT.left;
    if (event.buttons === 1) seek(start + ((end - start) * along) / width);
  }
  picture.addEventListener("pointerdown", point);
  picture.addEventListener("pointermove", point);

  return { node: html("div", { class: "chart" }, picture, legend), layout, show };
}

/** A round range for a measure. Times over 10 s are of no interest. */
function rangeOf(name, values, unit) {
  const finite = values.filter((value) => typeof value === "number").sort((a, b) => a - b);
  const high = unit === "s" && name !== "tet" && finite[0] < 10 ? Math.min(finite.at(-1), 10) : finite.at(-1);
  return [finite[0] < 0 ? -roundStep(-finite[0]) : 0, high > 0 ? roundStep(high) : 1];
}
