// The map of a scan: conflicts that lie close together on the screen form a cluster.

const CLUSTER = 30; // pixels

/** `pick` is called with the conflicts of a cluster that is clicked. */
function clusterMap(picture, pick) {
  const [road, marks] = [svg("g", { class: "road" }), svg("g")];
  const state = { place: null, centre: [0, 0], scale: 1, conflicts: [], chosen: [] };
  picture.append(road, marks);

  /** Shows all of `conflicts`, which are those of `place`. */
  function open(place, conflicts) {
    const ends = (axis) => [Math.min, Math.max].map((end) => end(...conflicts.map((each) => each[axis])));
    const [[left, right], [low, high]] = [ends("x"), ends("y")];
    const { width, height } = picture.getBoundingClientRect();
    state.place = place;
    state.centre = [(left + right) / 2, (low + high) / 2];
    state.scale = Math.min(width / (1.1 * (right - left) + 100), height / (1.1 * (high - low) + 60));
    road.replaceChildren(...roadway(place.road));
  }

  /** Conflicts come worst first, so each cluster sits on its worst. */
  function clusters(view) {
    const { width, height } = picture.getBoundingClientRect();
    const found = [];
    for (const conflict of state.conflicts) {
      const [x, y] = view.onScreen([conflict.x, conflict.y]);
      if (x < 0 || y < 0 || x > width || y > height) continue;
      const near = found.find((cluster) => Math.hypot(cluster.x - x, cluster.y - y) < CLUSTER);
      if (near) near.members.push(conflict);
      else found.push({ x, y, members: [conflict] });
    }
    return found;
  }

  function mark({ x, y, members }) {
    const worst = members[0].severity;
    const chosen = members.some((member) => state.chosen.includes(member));
    const ink = { y: 4, "text-anchor": "middle", fill: worst > 0.75 ? "white" : "black" };
    const node = svg(
      "g",
      { class: chosen ? "cluster chosen" : "cluster", transform: `translate(${x} ${y})` },
      svg("title", {}, `${members.length}, with a severity of up to ${shown(worst)}`),
      svg("circle", { r: Math.min(6 + 3 * Math.log2(members.length), 20), fill: riskColour(Math.min(worst, 1)) }),
      svg("text", ink, members.length > 1 ? members.length : ""),
    );
    node.addEventListener("click", () => pick(members));
    return node;
  }

  function draw(changes = {}) {
    Object.assign(state, changes);
    const view = camera(picture, state.centre, state.scale);
    road.setAttribute("transform", view.transform);
    marks.replaceChildren(...clusters(view).reverse().map(mark), view.scaleBar(state.place.heading));
  }

  picture.addEventListener("pointermove", ({ buttons, movementX, movementY, target }) => {
    const { centre, scale } = state;
    if (buttons === 1 && !target.closest(".cluster")) {
      draw({ centre: [centre[0] - movementX / scale, centre[1] + movementY / scale] });
    }
  });
  return { open, draw, zoom: (factor) => draw({ scale: state.scale * factor }) };
}
