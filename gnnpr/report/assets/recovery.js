
const several = (count, noun) => `${formatted(count)} ${noun}${count === 1 ? "" : "s"}`;

/** An id such as `trafo 3` says itself what it is. */
function linkName(k) {
  const id = data.links.id[k], title = id === undefined ? "link" : `${/^[a-z][a-z0-9]+ \d+$/.test(id) ? "" : "link "}${id}:`;
  return `${title} ${data.links.ends[k].map(nodeName).join(" – ")}`;
}

const momentName = (at) => (at ? data.clock?.moments[at] ?? `step ${formatted(data.plan.steps[at])}` : "the start");

/** A job mends an element: a node by its number or, past those, a cut link. A position is a job's place in the plan. */
const linkOf = (position) => data.links.cut[data.jobs.element[position] - data.nodes.id.length];
function jobName(position) {
  const name = linkOf(position) === undefined ? nodeName(data.jobs.element[position]) : linkName(linkOf(position));
  return position in data.jobs.stage ? `${name} (${data.jobs.stage[position]})` : name;
}

/** The positions in the order in which their jobs end, each with the first moment by which it has. An earlier stage has none of its own. */
function jobsByEnd() {
  const { jobs, plan } = data, byEnd = [...jobs.end.keys()].sort((a, b) => jobs.end[a] - jobs.end[b]);
  let moment = 1;
  return byEnd.map((position) => [position, position === plan.finishing[moment - 1] ? moment++ : moment]);
}

/** The share of its service that a node gets at a moment; undefined where the rule gives it none. */
function shareAt(v, moment) {
  const changes = data.partial?.shares[v]; // a moment, the percentage from then on, a moment, ...
  return changes && changes[changes.findLastIndex((at, k) => k % 2 === 0 && at <= moment) + 1] / 100;
}

function shareText(v, moment) {
  const whole = data.partial.whole[v].toLocaleString("en-US", { maximumSignificantDigits: 4 });
  return `${Math.round(100 * shareAt(v, moment))}% of ${whole} ${data.unit}`.trim();
}

/** The capacities of the links that are at their limit at a moment. Each has the moments at which it reaches and leaves it, in turn. */
function limitedAt(moment) {
  const limited = (data.partial?.limits ?? []).filter(([, changes]) => changes.findLastIndex((at) => at <= moment) % 2 === 0);
  return new Map(limited.map(([k, , capacity]) => [k, capacity]));
}

/** The network at a moment of the plan. Returns a function that shows one. */
function recoveryView() {
  const { nodes, links, plan, partial } = data;
  let moment = 0, limited = limitedAt(0), switching = switchingAt(0);
  const reached = (at) => at >= 0 && at <= moment;
  const feederColour = feederColours(), routes = data.roster && routesLook(() => moment);

  /** The name of the node's colour. */
  function stateOf(v) {
    const share = shareAt(v, moment), feeder = switching.feeders[v];
    if (feeder) return feederColour.get(feeder);
    if (share === undefined ? reached(nodes.works[v]) && (feeder !== null || nodes.square[v]) : share === 1) return "working";
    if (nodes.works[v] < 0 && share === undefined) return "unreachable";
    return reached(nodes.mended[v]) || share ? "waiting" : "failed";
  }

  function describe(v) {
    const feeder = switching.feeders[v], fed = feeder ? `fed by ${feederName(feeder)}\n` : "";
    if (shareAt(v, moment) !== undefined) {
      return `${fed}now gets ${shareText(v, moment)}${data.outages ? "" : `; all from ${momentName(partial.full[v])}`}`;
    }
    if (nodes.works[v] < 0) return "unreachable";
    if (data.feeders.length) return fed || "dark now";
    const state = partial ? "connected" : "works";
    return `${{ failed: "failed now; ", waiting: "cut off now; " }[stateOf(v)] ?? ""}${state} from ${momentName(nodes.works[v])}`;
  }

  /** The last column of the table of returns, where that is a cautious time or the end of a place's outages. */
  function lastWordOn(v) {
    const [head, ...rows] = document.querySelectorAll("#returns tr"), title = head?.lastChild.textContent;
    const row = title !== "Back" && rows.find((row) => row.firstChild.textContent === nodeLabel(v));
    return row && `${title.toLowerCase()}: ${row.lastChild.textContent}`;
  }

  function linkLook(k) {
    const ends = links.ends[k], [feeder, other] = ends.map((v) => switching.feeders[v]);
    if (!reached(links.mended[k])) return ["failed", [6, 4], data.feeders.length > 0];
    if (limited.has(k)) return ["limit", [], true];
    if (switching.blocks(ends)) return ["link", [2, 3]];
    if (data.feeders.length) return [feederColour.get(feeder ?? other) ?? "link", []];
    return [ends.every((v) => reached(nodes.works[v])) ? "working" : "link", links.dependency[k] ? [2, 4] : []];
  }

  const redraw = networkView({
    node(v, colour) {
      const state = stateOf(v);
      return [colour(state === "failed" ? "card" : state), colour(state)];
    },
    share: (v) => shareAt(v, moment),
    link: linkLook,
    markedNode: (v) => moment > 0 && nodes.mended[v] === moment,
    markedLink: (k) => moment > 0 && links.mended[k] === moment,
    describe: (v) => [describe(v), lastWordOn(v)].filter(Boolean).join("\n"),
    drawUnderNodes: routes?.drawLegs,
    drawOverNodes(view) {
      switching.draw(view);
      routes?.drawNumbers(view);
    },
  });
  if (routes) byId("routes").onchange = redraw;
  return (next) => {
    moment = next;
    limited = limitedAt(moment);
    switching = switchingAt(moment);
    redraw();
  };
}
