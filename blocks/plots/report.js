// The time slider, on the data of timeline.py. Labels enter the page only as text, never as markup.
// Edges and nodes, of which there may be thousands, go on a canvas; active devices are SVG elements.
(function () {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("timeline").textContent);
  if (!data) return;

  const WIDTH = 800, MOST_HEIGHT = 620, MOST_ARROWS = 150, MOST_LABELS = 30, LABEL_ALL_UP_TO = 15;
  const slider = byId("slider"), choice = byId("policy"), canvas = byId("network"), overlay = byId("devices");
  const count = data.labels.length;
  let radius, policy, network, edges, points, codes, xs, ys, height, values = [], pointer = null, timer = null;

  function bytes(base64) {
    const text = atob(base64), array = new Uint8Array(text.length);
    for (let k = 0; k < text.length; k++) array[k] = text.charCodeAt(k);
    return array;
  }

  function members(mask) {
    const found = [];
    bytes(mask).forEach((byte, k) => {
      for (let bit = 0; byte >> bit; bit++) if ((byte >> bit) & 1) found.push(8 * k + bit);
    });
    return found;
  }

  // Sets the places of the nodes on a frame, and after them those of the middles of the edges that have actuators.
  function place(frame) {
    const start = 2 * count * Math.min(frame, points.length / (2 * count) - 1), now = points.subarray(start, start + 2 * count);
    const x = now.filter((_, k) => k % 2 === 0), y = now.filter((_, k) => k % 2 === 1);
    const [wide, tall] = (policy.extent?.size.map((side) => [side]) ?? [x, y]).map((all) => all.reduce((a, b) => Math.max(a, b), 1e-9));
    const margin = count <= LABEL_ALL_UP_TO ? 70 : 36;
    const zoom = Math.min((WIDTH - 2 * margin) / wide, (MOST_HEIGHT - 2 * margin) / tall);
    height = Math.max(260, Math.round(zoom * tall + 2 * margin));
    xs = Array.from(x, (each) => WIDTH / 2 + zoom * (each - wide / 2));
    ys = Array.from(y, (each) => height / 2 - zoom * (each - tall / 2));
    for (const all of [xs, ys]) for (const [from, to] of data.actuatorEdges) all.push((all[from] + all[to]) / 2);
    overlay.setAttribute("viewBox", `0 0 ${WIDTH} ${height}`);
  }

  function valuesOf(frame) {
    return Array.from(codes.subarray(frame * count, (frame + 1) * count), (code) => {
      const level = code & 0x7fff;
      if (level > data.levels) return NaN;
      const size = level && policy.peaks[frame] * 10 ** (data.decades * (level / data.levels - 1));
      return code >> 15 ? -size : size;
    });
  }

  function shade(value) {
    if (Number.isNaN(value)) return "#4d4d4d";
    let low = 0, high = policy.shades.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (value >= policy.bounds[middle]) low = middle;
      else high = middle - 1;
    }
    return policy.shades[low];
  }

  function rounded(value, digits) {
    if (Number.isNaN(value)) return "not finite";
    const size = Math.abs(value), short = Number(value.toPrecision(digits));
    return size && (size < 1e-3 || size >= 1e5) ? short.toExponential() : String(short);
  }

  function withText(element, text) {
    element.textContent = text;
    return element;
  }

  function mark(tag, attributes) {
    const element = document.createElementNS(overlay.namespaceURI, tag);
    for (const name in attributes) element.setAttribute(name, attributes[name]);
    return overlay.appendChild(element);
  }

  function drawEdges(pen, standing) {
    const arrows = network.directed && standing.length <= MOST_ARROWS;
    pen.strokeStyle = "#a0a0a0";
    pen.lineWidth = Math.min(1.5, Math.max(0.5, 14 / Math.sqrt(standing.length + 1)));
    for (const edge of standing) {
      const from = edges[2 * edge], to = edges[2 * edge + 1];
      pen.beginPath(); // one long path is far slower to stroke than many short ones
      pen.moveTo(xs[from], ys[from]);
      pen.lineTo(xs[to], ys[to]);
      if (arrows) {
        const angle = Math.atan2(ys[from] - ys[to], xs[from] - xs[to]);
        const back = (reach, turn) => [xs[to] + reach * Math.cos(angle + turn), ys[to] + reach * Math.sin(angle + turn)];
        pen.moveTo(...back(radius + 13, -0.2));
        pen.lineTo(...back(radius + 3, 0));
        pen.lineTo(...back(radius + 13, 0.2));
      }
      pen.stroke();
    }
  }

  // Curved, so that an edge between the same nodes stays in sight.
  function drawLinks(pen, frame) {
    const links = policy.links?.[frame];
    byId("link-panel").hidden = !links;
    if (!links) return;
    const ends = new Uint16Array(bytes(links.drawn).buffer), drawn = ends.length / 2;
    byId("link-count").textContent =
      `${links.count} from other nodes${drawn < links.count ? `, of which ${drawn} are drawn` : ""}.`;
    if (!byId("show-links").checked) return;
    pen.strokeStyle = pen.fillStyle = "#8e24aa";
    pen.lineWidth = Math.min(1.3, Math.max(0.6, 8 / Math.sqrt(drawn)));
    for (let k = 0; k < ends.length; k += 2) {
      const from = ends[k], to = ends[k + 1], dx = xs[to] - xs[from], dy = ys[to] - ys[from];
      const x = xs[from] + dx / 2, y = ys[from] + dy / 2;
      // Where the nodes lie close, as in a chain, an arrow must rise above them to be seen.
      const crowded = Math.hypot(dx, dy) < 6 * radius
        && xs.some((_, node) => Math.abs(xs[node] - x) + Math.abs(ys[node] - y) < 2 * radius);
      const rise = 0.35 + (crowded ? (3.5 * radius) / Math.max(Math.hypot(dx, dy), radius) : 0);
      const bend = [x - rise * dy, y + rise * dx];
      const angle = Math.atan2(bend[1] - ys[to], bend[0] - xs[to]);
      const step = ([x, y], reach, turn) => [x + reach * Math.cos(angle + turn), y + reach * Math.sin(angle + turn)];
      const tip = step([xs[to], ys[to]], 1.3 * radius + 3, 0), head = 3 + 0.5 * radius;
      pen.beginPath();
      pen.moveTo(xs[from], ys[from]);
      pen.quadraticCurveTo(...bend, ...tip);
      pen.stroke();
      pen.beginPath();
      for (const corner of [tip, step(tip, head, -0.4), step(tip, head, 0.4)]) pen.lineTo(...corner);
      pen.fill();
    }
  }

  function drawNodes(pen, present) {
    pen.strokeStyle = "#404040";
    pen.lineWidth = Math.min(0.8, radius / 8);
    values.forEach((value, node) => {
      pen.globalAlpha = present.has(node) ? 1 : 0.35;
      pen.fillStyle = shade(value);
      pen.beginPath();
      pen.arc(xs[node], ys[node], present.has(node) ? radius : 0.7 * radius, 0, 2 * Math.PI);
      pen.fill();
      pen.stroke();
    });
  }

  // A heavy line from rim to rim, which is pale while the edge is absent.
  function markEdge([from, to], attributes, standing) {
    const joins = (edge, a, b) => edges[2 * edge] === a && edges[2 * edge + 1] === b;
    const stands = standing.some((edge) => joins(edge, from, to) || joins(edge, to, from));
    const dx = xs[to] - xs[from], dy = ys[to] - ys[from], rim = Math.min(0.3, radius / Math.hypot(dx, dy));
    mark("line", {
      ...attributes, x1: xs[from] + rim * dx, y1: ys[from] + rim * dy, x2: xs[to] - rim * dx, y2: ys[to] - rim * dy,
      "stroke-width": Math.max(3, 0.55 * radius), opacity: stands ? 1 : 0.22,
    });
  }

  // Marks and lists the active devices of one kind, and returns their nodes.
  function showDevices(kind, frame, standing) {
    const active = policy[kind] && frame < policy[kind].length ? members(policy[kind][frame]) : [];
    const few = active.length <= MOST_LABELS, half = few ? Math.max(1.1 * radius, 6.5) : Math.max(radius, 2.5);
    const lost = new Set(members(policy.lost?.[kind]?.[frame] ?? ""));
    byId(`${kind}-lost`).hidden = !policy.lost?.[kind];
    const list = document.createDocumentFragment();
    for (const device of active) {
      const label = data[kind].labels[device], node = data[kind].nodes[device], x = xs[node], y = ys[node];
      const shared = {
        class: lost.has(device) ? `${kind} lost` : kind, role: "img", "data-label": label,
        "aria-label": `${kind} ${label}${lost.has(device) ? ", packet lost" : ""}`, "stroke-width": few ? 2.5 : 1,
      };
      if (kind === "sensor") mark("circle", { ...shared, cx: x, cy: y, pathLength: 16, r: 1.42 * half + (few ? 4 : 1) });
      else if (node >= count) markEdge(data.actuatorEdges[node - count], shared, standing);
      else mark("rect", { ...shared, x: x - half, y: y - half, width: 2 * half, height: 2 * half, fill: shade(values[node]) });
      list.appendChild(withText(document.createElement("li"), label)).classList.toggle("lost", lost.has(device));
    }
    // Last, so that a second actuator on the same node does not cover a cross.
    for (const device of kind === "actuator" ? lost : []) {
      const node = data[kind].nodes[device], line = few ? 2 : 1;
      const cross = (reach) => `M${xs[node] - reach} ${ys[node] - reach}l${2 * reach} ${2 * reach}m0 ${-2 * reach}l${-2 * reach} ${2 * reach}`;
      mark("path", { d: cross(half - 1.3 * line), stroke: "white", "stroke-width": 1.8 * line });
      mark("path", { d: cross(half), stroke: "black", "stroke-width": line });
    }
    byId(`${kind}-list`).replaceChildren(list);
    return active.map((device) => data[kind].nodes[device]).filter((node) => node < count);
  }

  // A label with no free side is left out; the list and the tooltip still give it.
  function showLabels(driven) {
    if (count > LABEL_ALL_UP_TO && driven.length > MOST_LABELS) return;
    const nodes = [...new Set([...driven, ...(count <= LABEL_ALL_UP_TO ? data.labels.keys() : [])])];
    const half = Math.max(1.1 * radius, 6.5), gap = policy.sensor ? 1.42 * half + 6 : half + 3;
    const taken = nodes.map((node) => ({ x: xs[node], y: ys[node], wide: half, tall: half }));
    const isFree = (box) => Math.abs(box.x - WIDTH / 2) + box.wide <= WIDTH / 2 && taken.every((other) =>
      Math.abs(box.x - other.x) >= box.wide + other.wide || Math.abs(box.y - other.y) >= box.tall + other.tall);
    for (const node of nodes) {
      const text = withText(mark("text", { class: driven.includes(node) ? "active" : "" }), data.labels[node]);
      const wide = text.getComputedTextLength() / 2 + 2, tall = 7;
      const box = [[0, -1], [0, 1], [1, 0], [-1, 0]]
        .map(([dx, dy]) => ({ x: xs[node] + dx * (gap + wide), y: ys[node] + dy * (gap + tall), wide, tall }))
        .find(isFree);
      if (box) {
        taken.push(box);
        text.setAttribute("transform", `translate(${box.x} ${box.y + 4.5})`);
      } else text.remove();
    }
  }

  function showTooltip() {
    const tooltip = byId("tooltip");
    let nearest = -1, least = radius + 10;
    for (let node = 0; pointer && node < values.length; node++) {
      const distance = Math.hypot(xs[node] - pointer.x, ys[node] - pointer.y);
      if (distance < least) [nearest, least] = [node, distance];
    }
    tooltip.hidden = nearest < 0;
    if (tooltip.hidden) return;
    tooltip.textContent = `${data.labels[nearest]}: ${rounded(values[nearest], 3)}`;
    tooltip.style.left = `${(100 * xs[nearest]) / WIDTH}%`;
    tooltip.style.top = `${(100 * ys[nearest]) / height}%`;
  }

  function show() {
    const frame = slider.valueAsNumber, tick = data.ticks[frame];
    const snapshot = network.snapshots[network.snapshotOf[frame] ?? network.snapshotOf.at(-1)];
    place(frame);
    const standing = members(snapshot.edges), present = new Set(members(snapshot.nodes));
    values = valuesOf(frame); // none, once the run has stopped
    const sharpness = Math.max(1.5, window.devicePixelRatio);
    [canvas.width, canvas.height] = [WIDTH * sharpness, height * sharpness]; // which also clears it
    const pen = canvas.getContext("2d");
    pen.scale(sharpness, sharpness);
    drawEdges(pen, standing);
    drawLinks(pen, frame);
    drawNodes(pen, present);
    overlay.replaceChildren();
    showDevices("sensor", frame);
    showLabels(showDevices("actuator", frame, standing));
    showTooltip();
    byId("tick").textContent = `tick ${tick}`;
    slider.setAttribute("aria-valuetext", `tick ${tick}`);
    byId("status").textContent = tick < policy.steps
      ? `Nodes present: ${present.size} of ${count}. Edges: ${standing.length}.`
      : `This run was stopped at step ${policy.steps}.`;
  }

  function choosePolicy() {
    policy = data.policies[choice.selectedIndex];
    codes = new Uint16Array(bytes(policy.values).buffer);
    network = policy.network ?? data;
    edges = new Uint32Array(bytes(network.edges).buffer);
    points = new Float32Array(bytes(policy.points ?? data.points).buffer);
    const roomy = 110 / Math.sqrt(count); // but nodes that travel far together have only a part of the picture
    radius = Math.min(11, Math.max(1.6, Math.min(roomy, 5), roomy * (policy.extent?.fill ?? 1)));
    const ranges = (policy.extent?.ranges ?? []).map(([low, high], k) =>
      `${k ? "Bottom to top" : "Left to right"}: ${rounded(low, 3)} to ${rounded(high, 3)}.`);
    withText(byId("extent"), ranges.join(" ")).hidden = !ranges.length;
    byId("sensor-panel").hidden = !policy.sensor;
    byId("colour-bar").style.background = `linear-gradient(to right, ${policy.shades.join()})`;
    const span = policy.marks.at(-1) - policy.marks[0], signed = policy.marks[0] < 0;
    byId("colour-marks").replaceChildren(...policy.marks.map((value, k) => {
      const zero = signed && k === 2 && Math.abs(value) < 1e-12 * span; // but for rounding
      const text = withText(document.createElement("span"), rounded(zero ? 0 : value, 2));
      text.style.left = `${(100 * k) / (policy.marks.length - 1)}%`;
      return text;
    }));
    show();
  }

  function advance() {
    slider.value = (slider.valueAsNumber + 1) % data.ticks.length;
    show();
  }

  function togglePlay() {
    const pause = Math.min(250, Math.max(40, 20000 / data.ticks.length));
    timer = timer ? clearInterval(timer) : setInterval(advance, pause);
    byId("play").textContent = timer ? "Pause" : "Play";
  }

  function point(event) {
    const box = canvas.getBoundingClientRect(), zoom = WIDTH / box.width;
    const inside = event.type !== "mouseleave";
    pointer = inside && { x: (event.clientX - box.left) * zoom, y: (event.clientY - box.top) * zoom };
    showTooltip();
  }

  for (const each of data.policies) choice.add(new Option(each.label));
  choice.selectedIndex = data.first;
  slider.max = data.ticks.length - 1;
  byId("value-label").textContent = `Colour: ${data.valueLabel}`;
  slider.addEventListener("input", show);
  byId("show-links").addEventListener("change", show);
  choice.addEventListener("change", choosePolicy);
  byId("play").addEventListener("click", togglePlay);
  for (const type of ["mousemove", "mouseleave"]) byId("stage").addEventListener(type, point);
  byId("player").hidden = false;
  choosePolicy();
})();
