
const short = (value, digits = 3) => {
  const notation = value >= 1e15 || (value && value < 1e-3) ? "scientific" : "compact";
  return value.toLocaleString("en-US", { notation, maximumSignificantDigits: digits });
};

function addTo(svg, tag, attributes, text = "") {
  const element = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return svg.appendChild(element);
}

function ticks(most, count, finest) {
  const power = 10 ** Math.floor(Math.log10(most / count));
  const gap = Math.max(finest, power * [1, 2, 5, 10].find((factor) => factor * power * count >= most));
  return Array.from({ length: Math.floor(most / gap + 1e-9) + 1 }, (_, k) => k * gap);
}

/** Labels a time axis with hours and dates, or else with steps, in two lines from `top`. Returns the labelled times. */
function timeAxis(svg, x, first, last, top) {
  const room = Math.max(3, (x(last) - x(first)) / 70);
  const dated = data.clock?.ticks.map((marks) => marks.filter(([time]) => time <= last));
  const marks = dated
    ? dated.findLast((some) => some.length <= room) ?? dated[0]
    : ticks(last - first, room, 1).map((gone) => [first + gone, short(first + gone)]);
  const write = (at, line, text) => addTo(svg, "text", { x: at, y: top + 15 * line, "text-anchor": "middle" }, text);
  for (const [time, label, under] of marks) {
    write(x(time), 0, label);
    if (under) write(Math.min(x(time), x(last) - 18), 1, under);
  }
  if (!dated) write(x((first + last) / 2), 1, "steps gone by");
  return marks.map(([time]) => time);
}

/** Clears a chart of utility over time, and draws its axes, from a round level at or below `lowest`. Returns where a step and a level lie. */
function axes(svg, firstStep, lastStep, top, lowest = 0) {
  const { width, height } = svg.getBoundingClientRect(), add = addTo.bind(null, svg);
  const left = 46, right = 16, above = 22, below = 34;
  const x = (step) => left + ((step - firstStep) / (lastStep - firstStep)) * (width - left - right);
  const gap = ticks(top - lowest, 5, 0)[1], bottom = Math.floor(lowest / gap) * gap;
  const y = (level) => height - below - ((level - bottom) / (top - bottom)) * (height - above - below);
  svg.replaceChildren();
  for (let level = bottom; level <= top * (1 + 1e-9); level += gap) {
    add("path", { class: "grid", d: `M${left} ${y(level)}H${x(lastStep)}` });
    add("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, short(level, 5));
  }
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`); // so that it shrinks to a printed page
  timeAxis(svg, x, firstStep, lastStep, height - below + 15);
  add("text", { x: 0, y: 13 }, data.unit ? `${data.unit} served` : "utility a step");
  return { x, y, add };
}

/** Draws utility over time. `choose` is called with the moment under a click. Returns a function that marks one. */
function chartView(choose) {
  const svg = byId("chart"), { plan, baseline } = data, add = addTo.bind(null, svg);
  const first = plan.times[0], last = Math.max(plan.end, baseline?.end ?? 0), top = plan.levels.at(-1) || 1;
  // A grid that lacks a few percent would be a flat line on an axis from 0.
  const lowest = data.partial && plan.levels[0] > top / 2 ? Math.min(plan.levels[0], 0.995 * top) : 0;
  let x, y, marker, moment = 0;

  /** The area above a line is its lost utility. */
  function staircase({ times, levels }) {
    const stride = Math.ceil(times.length / 3000);
    const stairs = times.map((time, k) => (k % stride ? "" : `H${x(time).toFixed(1)}V${y(levels[k]).toFixed(1)}`));
    return `M${x(first)} ${y(levels[0])}${stairs.join("")}H${x(times.at(-1))}V${y(levels.at(-1))}H${x(last)}`;
  }

  function draw() {
    ({ x, y } = axes(svg, first, last, top, lowest));
    add("path", { class: "area", d: `${staircase(plan)}H${x(first)}Z` });
    if (baseline) add("path", { class: "greedy", d: staircase(baseline) });
    add("path", { class: "plan", d: staircase(plan) });
    marker = add("circle", { r: 6 });
    mark(moment);
  }

  function mark(next) {
    moment = next;
    marker.setAttribute("cx", x(plan.times[moment]));
    marker.setAttribute("cy", y(plan.levels[moment]));
  }

  svg.onclick = (event) => {
    const clicked = event.clientX - svg.getBoundingClientRect().left;
    choose(Math.max(0, plan.times.findLastIndex((time) => x(time) <= clicked)));
  };
  new ResizeObserver(draw).observe(svg);
  draw();
  return mark;
}
