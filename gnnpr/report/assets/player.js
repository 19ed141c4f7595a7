
/** The network at a moment of the plan. Returns a function that shows one. */
function recoveryView() {
  const { nodes, links, plan } = data;
  let moment = 0;
  const reached = (at) => at >= 0 && at <= moment;
  const redraw = networkView({
    node(v, colour) {
      const works = nodes.works[v];
      const state = works < 0 ? "unreachable" : reached(works) ? "working" : reached(nodes.mended[v]) ? "waiting" : "failed";
      return [colour(state === "failed" ? "card" : state), colour(state)];
    },
    link(k) {
      if (!reached(links.mended[k])) return ["failed", [6, 4]];
      return [links.ends[k].every((v) => reached(nodes.works[v])) ? "working" : "link", links.dependency[k] ? [2, 4] : []];
    },
    markedNode: (v) => moment > 0 && nodes.mended[v] === moment,
    markedLink: (k) => moment > 0 && links.mended[k] === moment,
    describe(v) {
      const at = nodes.works[v];
      return at < 0 ? "unreachable" : at ? `works from step ${formatted(plan.steps[at])}` : "works from the start";
    },
  });
  return (next) => {
    moment = next;
    redraw();
  };
}

/** Ties the slider, the schedule and the views to one moment: the number of repairs that are finished. */
function player() {
  const { nodes, links, plan } = data;
  const slider = byId("slider"), button = byId("play"), rows = document.querySelectorAll("#schedule tbody tr");
  const last = plan.steps.length - 1, full = plan.levels[last];
  const nodeAt = new Map(nodes.mended.map((at, v) => [at, v])), linkAt = new Map(links.mended.map((at, k) => [at, k]));
  const views = last ? [recoveryView(), chartView(choose)] : [recoveryView()];
  if (data.jobs) views.push(ganttView(choose, repaired));
  let timer = null;

  function repaired(moment) {
    if (nodeAt.has(moment)) return nodeName(nodeAt.get(moment));
    const k = linkAt.get(moment);
    return `link ${k in links.id ? links.id[k] + ": " : ""}${links.ends[k].map(nodeName).join(" – ")}`;
  }

  function show(moment) {
    slider.value = moment;
    for (const view of views) view(moment);
    const working = nodes.works.filter((at) => at >= 0 && at <= moment).length;
    const share = full ? ` (${Math.floor(100 * (plan.levels[moment] / full))}%)` : "";
    const place = plan.finishing[moment - 1], crew = data.jobs ? `, by crew ${data.jobs.crew[place]}` : "";
    const count = `${formatted(moment)} of ${formatted(last)}`;
    const event = moment
      ? `Step ${formatted(plan.steps[moment])}, ${crew ? count + " done" : "repair " + count}: ${repaired(moment)}${crew}`
      : last ? "Before any repair" : "Nothing to repair";
    byId("status").textContent =
      `${event}\n${formatted(working)} of ${formatted(nodes.id.length)} nodes working; ` +
      `utility ${formatted(plan.levels[moment])} of ${formatted(full)}${share}`;
    slider.setAttribute("aria-valuetext", event);
    document.querySelector("tr.now")?.classList.remove("now");
    rows[place]?.classList.add("now");
    if (last) reveal(rows[place ?? 0]);
  }

  /** Scrolls the schedule alone: scrollIntoView would move the page, and the slider with it. */
  function reveal(row) {
    const box = byId("rows"), top = row?.offsetTop - box.scrollTop;
    if (top < 50 || top + row?.offsetHeight > box.clientHeight) box.scrollTop = row.offsetTop - box.clientHeight / 2;
  }

  function pause() {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  }

  function choose(moment) {
    pause();
    show(moment);
  }

  function play() {
    const from = +slider.value < last ? +slider.value : 0, began = performance.now();
    const millisecondsEach = Math.min(700, 15000 / last);
    button.textContent = "Pause";
    show(from);
    timer = setInterval(() => {
      const moment = Math.min(last, from + Math.floor((performance.now() - began) / millisecondsEach));
      if (moment !== +slider.value) show(moment);
      if (moment === last) pause();
    }, 40);
  }

  slider.oninput = () => choose(+slider.value);
  button.onclick = () => (timer ? pause() : play());
  plan.finishing.forEach((place, k) => rows[place]?.addEventListener("click", () => choose(k + 1)));
  show(0);
}

player();
