
/** Ties the slider, the schedule and the views to one moment: the number of repairs that are finished. */
function player() {
  const { nodes, links, plan } = data;
  const slider = byId("slider"), button = byId("play"), rows = document.querySelectorAll("#schedule tbody tr");
  const last = plan.steps.length - 1, full = plan.levels[last];
  const nodeAt = new Map(nodes.mended.map((at, v) => [at, v])), linkAt = new Map(links.mended.map((at, k) => [at, k]));
  const equipment = new Set(nodes.equipment), counted = nodes.id.map((_, v) => v).filter((v) => !equipment.has(v));
  const views = last ? [recoveryView(), chartView(choose)] : [recoveryView()];
  if (data.jobs) views.push(ganttView(choose, repaired));
  let timer = null;

  function repaired(moment) {
    if (nodeAt.has(moment)) return nodeName(nodeAt.get(moment));
    return linkName(linkAt.get(moment));
  }

  function served(moment) {
    const amount = (level) => formatted(data.partial && full >= 100 ? Math.round(10 * level) / 10 : level);
    const share = full ? ` (${Math.floor(100 * (plan.levels[moment] / full))}%)` : "";
    const level = `${data.estimated ? "about " : ""}${amount(plan.levels[moment])} of ${amount(full)}`;
    const service = data.unit ? `${level} ${data.unit} served${share}` : `utility ${level}${share}`;
    if (!data.partial) {
      const working = counted.filter((v) => nodes.works[v] >= 0 && nodes.works[v] <= moment).length;
      return `${formatted(working)} of ${formatted(counted.length)} nodes working; ${service}`;
    }
    const partly = Object.keys(data.partial.shares).filter((v) => shareAt(v, moment) % 1).length, limited = limitedAt(moment).size;
    const notes = [partly && `${several(partly, "node")} partly served`, limited && `${several(limited, "line")} at the limit`];
    return [service, ...notes].filter(Boolean).join("; ");
  }

  function show(moment) {
    slider.value = moment;
    for (const view of views) view(moment);
    const position = plan.finishing[moment - 1], by = data.jobs?.crew[position];
    const crew = by ? `, by ${data.roster ? crewName(by) : "crew " + by}` : "";
    const count = `${formatted(moment)} of ${formatted(last)}`;
    const event = moment
      ? `${data.clock?.moments[moment] ?? "Step " + formatted(plan.steps[moment])}, ${crew ? count + " done" : "repair " + count}: ${repaired(moment)}${crew}`
      : last ? (plan.times[0] && data.clock ? `${data.clock.moments[0]}, before any further repair` : "Before any repair") : "Nothing to repair";
    byId("status").textContent = `${event}\n${served(moment)}`;
    slider.setAttribute("aria-valuetext", event);
    document.querySelector("tr.now")?.classList.remove("now");
    rows[position]?.classList.add("now");
    if (last) reveal(rows[position ?? 0]);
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
  plan.finishing.forEach((position, k) => rows[position]?.addEventListener("click", () => choose(k + 1)));
  show(0);
}

/** Shows only the nodes whose name holds what the reader types. */
function returnsSearch() {
  const rows = document.querySelectorAll("#returns tbody tr"), box = byId("find");
  const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  box.oninput = () => rows.forEach((row) => (row.hidden = !folded(row.cells[0].textContent).includes(folded(box.value.trim()))));
}

/** A button with `data-print` prints that part of the page alone. */
function printButtons() {
  for (const button of document.querySelectorAll("[data-print]")) {
    button.onclick = () => {
      document.body.dataset.only = button.dataset.print;
      print();
    };
  }
  addEventListener("afterprint", () => delete document.body.dataset.only);
}

player();
printButtons();
if (byId("find")) returnsSearch();
