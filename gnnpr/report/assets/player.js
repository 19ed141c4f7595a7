
/** Ties the slider, the schedule and the views to one moment: the number of repairs that are finished. */
function player() {
  const { nodes, plan } = data;
  const slider = byId("slider"), button = byId("play"), rows = document.querySelectorAll("#schedule tbody tr");
  const last = plan.steps.length - 1;
  const equipment = new Set(nodes.equipment), counted = nodes.id.map((_, v) => v).filter((v) => !equipment.has(v));
  const views = last ? [recoveryView(), chartView(choose), nowView(), ...data.series.map(seriesView)] : [recoveryView()];
  if (byId("gantt")) views.push(ganttView(choose));
  let timer = null;
  // The map is as high as leaves the slider on the first screen, unless a re-plan's changes fill that.
  if (!byId("changes")) byId("network").style.setProperty("--above", `${byId("network").offsetTop + 8}px`);

  function served(moment) {
    const [got, full] = serviceAt(moment);
    const amount = (level) => formatted(data.partial && full >= 100 ? Math.round(10 * level) / 10 : level);
    const share = full ? ` (${Math.floor(100 * (got / full))}%)` : "";
    const level = `${data.estimated ? "about " : ""}${amount(got)} of ${amount(full)}`;
    const service = data.unit ? `${level} ${data.unit} served${share}` : `utility ${level}${share}`;
    if (!data.partial) {
      const working = counted.filter((v) => nodes.works[v] >= 0 && nodes.works[v] <= moment).length;
      return `${formatted(working)} of ${formatted(counted.length)} nodes working; ${service}`;
    }
    const partly = Object.keys(data.partial.shares).filter((v) => shareAt(v, moment) % 1).length, limited = limitedAt(moment).size;
    const notes = [partly && `${several(partly, "node")} partly served`, limited && `${several(limited, "line")} at the limit`];
    const when = !data.outages ? "" : moment < last ? "just before the next repair ends: " : "in the end: ";
    return [when + service, ...notes].filter(Boolean).join("; ");
  }

  function show(moment) {
    slider.value = moment;
    for (const view of views) view(moment);
    const position = plan.finishing[moment - 1], by = byId("gantt") && data.jobs.crew[position];
    const crew = by ? `, by ${data.roster ? crewName(by) : "crew " + by}` : "";
    const count = `${formatted(moment)} of ${formatted(last)}`;
    const event = moment
      ? `${data.clock?.moments[moment] ?? "Step " + formatted(plan.steps[moment])}, ${crew ? count + " done" : "repair " + count}: ${jobName(position)}${crew}`
      : last ? (plan.times[0] && data.clock ? `${data.clock.moments[0]}, before any further repair` : "Before any repair") : "Nothing to repair";
    byId("status").textContent = `${event}\n${served(moment)}`;
    slider.setAttribute("aria-valuetext", event);
    document.querySelector("tr.now")?.classList.remove("now");
    rows[position]?.classList.add("now");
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

player();
