// Stop lines, signs and traffic lights. A light's state shows in its line's width too, not in colour alone.

const SIGNS = {
  stop: "M-3,-7H3L7,-3V3L3,7H-3L-7,3V-3Z",
  "give way": "M-7,-5H7L0,7Z",
  priority: "M0,-7L7,0L0,7L-7,0Z",
};
const styleOf = (words) => words.replaceAll(" ", "-");
const lightAt = ({ states }, frame) => states.findLast(([from]) => from <= frame)?.[1];

/** The lines across the lanes, in metres. */
const stopLines = (frame) =>
  data.rules.marks
    .filter(({ sign }) => sign !== "priority")
    .map((mark) => {
      const light = lightAt(mark, frame);
      const words = light ? `light ${mark.light}: ${light}` : (mark.sign ?? "stop line");
      const line = { class: `stop-line ${styleOf(light ?? "painted")}`, d: through(points(mark.ends, 0.01)) };
      return svg("path", line, svg("title", {}, words));
    });

/** The signs that hold, beside their lines, in pixels. A light that works overrides them. */
const trafficSigns = (view, frame) =>
  data.rules.marks
    .filter((mark) => mark.signed && ["off", undefined].includes(lightAt(mark, frame)))
    .map((mark) => {
      const [left, right] = points(mark.ends, 0.01).map(view.onScreen);
      const out = 11 / (Math.hypot(right[0] - left[0], right[1] - left[1]) || 1);
      const place = right.map((end, axis) => end + out * (end - left[axis]));
      const shape = { class: `sign ${styleOf(mark.sign)}`, d: SIGNS[mark.sign], transform: `translate(${place})` };
      return svg("path", shape, svg("title", {}, mark.sign));
    });

byId("lights-key").hidden = !data.rules.marks.some(({ light }) => light);
