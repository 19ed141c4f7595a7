
const several = (count, noun) => `${formatted(count)} ${noun}${count === 1 ? "" : "s"}`;

/** An id such as `trafo 3` says itself what it is. */
function linkName(k) {
  const id = data.links.id[k], title = id === undefined ? "link" : `${/^[a-z][a-z0-9]+ \d+$/.test(id) ? "" : "link "}${id}:`;
  return `${title} ${data.links.ends[k].map(nodeName).join(" – ")}`;
}

/** The share of its service that a node gets at a moment; undefined where the rule gives it none. */
function shareAt(v, moment) {
  const changes = data.partial?.shares[v]; // a moment, the percentage from then on, a moment, ...
  return changes && changes[changes.findLastIndex((at, k) => k % 2 === 0 && at <= moment) + 1] / 100;
}

/** The links that are at their limit at a moment. Each has the moments at which it reaches and leaves it, in turn. */
function limitedAt(moment) {
  const limited = (data.partial?.limits ?? []).filter(([, changes]) => changes.findLastIndex((at) => at <= moment) % 2 === 0);
  return new Set(limited.map(([k]) => k));
}

/** The network at a moment of the plan. Returns a function that shows one. */
function recoveryView() {
  const { nodes, links, plan, partial } = data;
  let moment = 0, limited = limitedAt(0);
  const reached = (at) => at >= 0 && at <= moment;
  const when = (at) => (at ? data.clock?.moments[at] ?? `step ${formatted(plan.steps[at])}` : "the start");

  function stateOf(v) {
    const share = shareAt(v, moment);
    if (share === undefined ? reached(nodes.works[v]) : share === 1) return "working";
    if (nodes.works[v] < 0 && share === undefined) return "unreachable";
    return reached(nodes.mended[v]) || share ? "waiting" : "failed";
  }

  function describe(v) {
    const share = shareAt(v, moment);
    if (share !== undefined) return `gets ${Math.round(100 * share)}% of its service; all from ${when(partial.full[v])}`;
    return nodes.works[v] < 0 ? "unreachable" : `${partial ? "connected" : "works"} from ${when(nodes.works[v])}`;
  }

  const redraw = networkView({
    node(v, colour) {
      const state = stateOf(v);
      return [colour(state === "failed" ? "card" : state), colour(state)];
    },
    share: (v) => shareAt(v, moment),
    link(k) {
      if (!reached(links.mended[k])) return ["failed", [6, 4]];
      if (limited.has(k)) return ["limit", [], true];
      return [links.ends[k].every((v) => reached(nodes.works[v])) ? "working" : "link", links.dependency[k] ? [2, 4] : []];
    },
    markedNode: (v) => moment > 0 && nodes.mended[v] === moment,
    markedLink: (k) => moment > 0 && links.mended[k] === moment,
    describe,
    ...(data.roster && routesLook(() => moment)),
  });
  if (data.roster) byId("routes").onchange = redraw;
  return (next) => {
    moment = next;
    limited = limitedAt(moment);
    redraw();
  };
}
