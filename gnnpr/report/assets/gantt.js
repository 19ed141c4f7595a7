
const crewName = (crew) => data.roster?.[crew - 1].name ?? `Crew ${crew}`;
const crewColour = (crew) => (data.roster ? `crew-${(crew - 1) % 7}` : "working");
const cutTo = (text, room) => (text.length > room ? text.slice(0, room - 1) + "…" : text);

/** Draws a lane for each crew, with its repairs, drives and rests. `choose` is called with the moment under a click. Returns a function that marks one. */
function ganttView(choose) {
  const svg = byId("gantt"), axis = byId("gantt-axis"), { jobs, plan, roster } = data, add = addTo.bind(null, svg);
  const crews = roster?.length ?? largest(jobs.crew), first = plan.times[0], last = plan.end;
  const lane = crews > 14 ? 16 : 26, height = crews * lane, right = 16, letter = 6.3;
  const longestName = largest(Array.from({ length: crews }, (_, k) => crewName(k + 1).length));
  let width, left, ahead, cursor, chosen, moment = 0;

  const x = (time) => left + ((time - first) / (last - first)) * (width - left - right);
  const top = (crew) => (crew - 1) * lane + 2;
  const box = (crew, start, end) => ({ x: x(start), y: top(crew), width: x(end) - x(start), height: lane - 4 });
  const boxOf = (position) => box(jobs.crew[position], jobs.start[position], jobs.end[position]);
  const filled = (crew) => ({ style: `fill: var(--${crewColour(crew)})` });

  /** The parts of a stretch of time in which a crew is at work. One that ends off duty ends in overtime. */
  function onDuty(crew, start, end) {
    const parts = [];
    for (const [from, until] of roster?.[crew - 1].rests ?? []) {
      if (until <= start || until >= end) continue;
      if (from > start) parts.push([start, from]);
      start = until;
    }
    return start < end ? [...parts, [start, end]] : parts;
  }

  function drawLanes() {
    for (let crew = 1; crew <= crews; crew++) {
      const name = cutTo(crewName(crew), Math.floor((left - 6) / letter));
      add("text", { x: 0, y: top(crew) + lane / 2 + 2, ...(roster && filled(crew)) }, name);
      for (const rest of roster?.[crew - 1].rests ?? []) add("rect", { class: "rest", ...box(crew, ...rest) });
    }
  }

  /** One path a crew for all of its work, which stands in for the jobs that are too short to draw, and one for its drives. */
  function drawWorkAndDrives() {
    const paths = Array.from({ length: crews }, () => ({ busy: "", drive: "" }));
    const bars = (crew, start, end, thickness) => onDuty(crew, start, end).map(([from, until]) =>
      `M${x(from).toFixed(2)} ${top(crew) + (lane - 4 - thickness) / 2}H${x(until).toFixed(2)}v${thickness}H${x(from).toFixed(2)}z`).join("");
    jobs.crew.forEach((crew, position) => {
      paths[crew - 1].busy += bars(crew, jobs.start[position], jobs.end[position], lane - 4);
      if (roster) paths[crew - 1].drive += bars(crew, jobs.leave[position], jobs.arrive[position], 4);
    });
    paths.forEach(({ busy, drive }, k) => {
      add("path", { class: "busy", d: busy, ...filled(k + 1) });
      if (drive) add("path", { class: "drive", d: drive });
    });
  }

  function drawJobs() {
    jobsByEnd().forEach(([position, ending]) => {
      const crew = jobs.crew[position], name = jobName(position);
      const kind = plan.finishing[ending - 1] === position ? "job" : "job earlier";
      const bars = onDuty(crew, jobs.start[position], jobs.end[position]).map((part) => box(crew, ...part));
      const [widest] = bars.sort((a, b) => b.width - a.width);
      if (!(widest?.width >= 3)) return;
      for (const bar of bars) add("rect", { class: kind, "data-moment": ending, ...bar, ...filled(crew) }).appendChild(add("title", {}, name));
      const room = Math.floor((widest.width - 8) / letter), text = name.replace(/^link /, "");
      if (room >= Math.min(4, text.length)) add("text", { class: "name", x: widest.x + 4, y: widest.y + lane / 2 + 2 }, cutTo(text, room));
    });
  }

  function draw() {
    width = svg.getBoundingClientRect().width;
    left = Math.min(Math.max(58, longestName * letter + 14), width / 4);
    svg.replaceChildren();
    axis.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`); // so that it shrinks to a printed page
    axis.setAttribute("viewBox", `0 0 ${axis.getBoundingClientRect().width} 32`);
    drawLanes();
    for (const time of timeAxis(axis, x, first, last, 13)) add("path", { class: "grid", d: `M${x(time)} 0V${height}` });
    drawWorkAndDrives();
    drawJobs();
    ahead = add("rect", { class: "ahead", y: 0, width, height });
    cursor = add("path", { class: "cursor", id: "gantt-now" });
    chosen = add("rect", { class: "cursor" });
    mark(moment);
  }

  function mark(next) {
    moment = next;
    const position = plan.finishing[moment - 1], now = x(moment ? jobs.end[position] : first);
    ahead.setAttribute("x", moment ? now : width);
    cursor.setAttribute("d", `M${now} 0V${height}`);
    for (const [name, value] of Object.entries(moment ? boxOf(position) : { width: 0 })) chosen.setAttribute(name, value);
  }

  svg.onclick = ({ target, clientX }) => {
    const clicked = clientX - svg.getBoundingClientRect().left;
    choose(+(target.dataset.moment ?? plan.finishing.findLastIndex((position) => x(jobs.end[position]) <= clicked) + 1));
  };
  new ResizeObserver(() => width !== svg.getBoundingClientRect().width && requestAnimationFrame(draw)).observe(svg);
  draw();
  return mark;
}
