
/** Draws a lane of repairs for each crew. `choose` is called with the moment under a click. Returns a function that marks one. */
function ganttView(choose, repaired) {
  const svg = byId("gantt"), axis = byId("gantt-axis"), { jobs, plan } = data, add = addTo.bind(null, svg);
  const crews = largest(jobs.crew), first = plan.steps[0], last = plan.steps.at(-1);
  const lane = crews > 14 ? 16 : 26, height = crews * lane, left = 58, right = 16;
  let width, ahead, cursor, chosen, moment = 0;

  const x = (time) => left + ((time - first) / (last - first)) * (width - left - right);
  const top = (crew) => (crew - 1) * lane + 2;
  const box = (crew, start, end) => ({ x: x(start), y: top(crew), width: x(end) - x(start), height: lane - 4 });
  const boxOf = (place) => box(jobs.crew[place], jobs.start[place], jobs.end[place]);

  /** One bar for all of a crew's work, which stands in for the jobs that are too short to draw. */
  function drawLanes() {
    const spans = new Map();
    jobs.crew.forEach((crew, place) => spans.set(crew, [spans.get(crew)?.[0] ?? jobs.start[place], jobs.end[place]]));
    for (const [crew, span] of spans) {
      add("rect", { class: "busy", ...box(crew, ...span) });
      add("text", { x: 0, y: top(crew) + lane / 2 + 2 }, `Crew ${crew}`);
    }
  }

  function drawJobs() {
    plan.finishing.forEach((place, k) => {
      const bar = boxOf(place), room = Math.floor((bar.width - 8) / 6.3);
      if (bar.width < 3) return;
      const name = repaired(k + 1);
      add("rect", { class: "job", "data-moment": k + 1, ...bar }).appendChild(add("title", {}, name));
      const text = name.length > room ? name.slice(0, room - 1) + "…" : name;
      if (room >= Math.min(4, name.length)) add("text", { class: "name", x: bar.x + 4, y: bar.y + lane / 2 + 2 }, text);
    });
  }

  function draw() {
    width = svg.getBoundingClientRect().width;
    svg.replaceChildren();
    axis.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`); // so that it shrinks to a printed page
    axis.setAttribute("viewBox", `0 0 ${axis.getBoundingClientRect().width} 32`);
    for (const step of stepTicks(first, last, width)) {
      add("path", { class: "grid", d: `M${x(step)} 0V${height}` });
      addTo(axis, "text", { x: x(step), y: 13, "text-anchor": "middle" }, short(step));
    }
    addTo(axis, "text", { x: x((first + last) / 2), y: 29, "text-anchor": "middle" }, "steps gone by");
    drawLanes();
    drawJobs();
    ahead = add("rect", { class: "ahead", y: 0, width, height });
    cursor = add("path", { class: "cursor", id: "gantt-now" });
    chosen = add("rect", { class: "cursor" });
    mark(moment);
  }

  function mark(next) {
    moment = next;
    const place = plan.finishing[moment - 1], now = x(moment ? jobs.end[place] : first);
    ahead.setAttribute("x", moment ? now : width);
    cursor.setAttribute("d", `M${now} 0V${height}`);
    for (const [name, value] of Object.entries(moment ? boxOf(place) : { width: 0 })) chosen.setAttribute(name, value);
  }

  svg.onclick = ({ target, clientX }) => {
    const clicked = clientX - svg.getBoundingClientRect().left;
    choose(+(target.dataset.moment ?? plan.finishing.findLastIndex((place) => x(jobs.end[place]) <= clicked) + 1));
  };
  byId("print-jobs").onclick = () => {
    document.body.classList.add("jobs-only");
    print();
  };
  addEventListener("afterprint", () => document.body.classList.remove("jobs-only"));
  new ResizeObserver(() => width !== svg.getBoundingClientRect().width && requestAnimationFrame(draw)).observe(svg);
  draw();
  return mark;
}
