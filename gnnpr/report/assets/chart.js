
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
function axes(svg, firstStep, lastStep, top, lowest = 0, title = data.unit ? `${data.unit} served` : "utility a step") {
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
  add("text", { x: 0, y: 13 }, title);
  return { x, y, add };
}

/**
 * What is served at a moment, what would be without the damage, and the time of that. Where service changes between
 * repairs, the map shows a moment as it ends, and so does this.
 */
function serviceAt(moment) {
  const { plan, curves: [[times, served, full]] } = data, next = plan.times[moment + 1] ?? Infinity;
  const at = data.outages ? Math.max(0, served.findLastIndex((_, k) => times[k] < next - 1e-6)) : moment;
  return [served[at], full[at], times[at]];
}

/** Draws utility over time. `choose` is called with the moment under a click. Returns a function that marks one. */
function chartView(choose) {
  const svg = byId("chart"), { plan, curves } = data, add = addTo.bind(null, svg), [times, served, full] = curves[0];
  const first = plan.times[0], last = largest(curves.map(([times]) => times.at(-1))), top = largest(full) || 1;
  // A grid that lacks a few percent would be a flat line on an axis from 0.
  const least = curves.flatMap(([, served]) => served).reduce((a, b) => Math.min(a, b));
  const lowest = data.partial && least > top / 2 ? Math.min(least, 0.995 * top) : 0;
  let x, y, marker, moment = 0;

  /** The corners of a line whose levels hold until the next time. The last holds to the end of the chart. */
  function corners(times, levels) {
    const stride = Math.ceil(levels.length / 3000), kept = [...levels.keys()].filter((k) => k % stride === 0 || k === levels.length - 1);
    return kept.flatMap((k, place) => [times[k], times[kept[place + 1]] ?? last].map((time) => `${x(time).toFixed(1)} ${y(levels[k]).toFixed(1)}`));
  }

  function draw() {
    ({ x, y } = axes(svg, first, last, top, lowest));
    add("path", { class: "area", d: `M${[...corners(times, served), ...corners(times, full).reverse()].join("L")}Z` });
    if (curves[1]) add("path", { class: "greedy", d: `M${corners(...curves[1]).join("L")}` });
    add("path", { class: "plan", d: `M${corners(times, served).join("L")}` });
    marker = add("circle", { r: 6 });
    mark(moment);
  }

  function mark(next) {
    moment = next;
    const [level, , time] = serviceAt(moment);
    marker.setAttribute("cx", x(time));
    marker.setAttribute("cy", y(level));
  }

  svg.onclick = (event) => {
    const clicked = event.clientX - svg.getBoundingClientRect().left;
    choose(Math.max(0, plan.times.findLastIndex((time) => x(time) <= clicked)));
  };
  new ResizeObserver(draw).observe(svg);
  draw();
  return mark;
}

/** Draws amounts over time, such as the tanks' levels, on the page's chart of that number. Returns a function that marks a moment. */
function seriesView([unit, times, ...lines], number) {
  const svg = document.querySelectorAll(".series")[number];
  let x, cursor, moment = 0;

  function draw() {
    const { y, add } = ({ x } = axes(svg, times[0], times.at(-1), largest(lines.map(largest)) || 1, 0, unit));
    lines.forEach((line, k) => {
      add("path", { style: `stroke: var(--crew-${k % 7})`, d: `M${times.map((time, at) => `${x(time).toFixed(1)} ${y(line[at]).toFixed(1)}`).join("L")}` });
    });
    cursor = add("path", { class: "cursor", d: `M0 18V${y(0)}` });
    mark(moment);
  }

  function mark(next) {
    moment = next;
    cursor.setAttribute("transform", `translate(${x(serviceAt(moment)[2])})`);
  }

  new ResizeObserver(draw).observe(svg);
  draw();
  return mark;
}
