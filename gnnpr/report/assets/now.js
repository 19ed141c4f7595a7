
/** The tables beside the map: what is switched, what is held back, and who does what. Returns a function that shows a moment. */
function nowView() {
  const { nodes, jobs, partial } = data, card = byId("now"), byEnd = jobsByEnd();
  const inUnit = (amount) => `${formatted(amount)} ${data.unit}`.trim();

  function addTable(title, rows) {
    if (!rows.length) return;
    card.appendChild(document.createElement("h2")).textContent = title;
    const table = card.appendChild(document.createElement("table")), body = table.createTBody();
    for (const cells of rows) {
      const row = body.insertRow();
      for (const cell of cells) Object.assign(row.insertCell(), typeof cell === "string" ? { textContent: cell } : cell);
      row.lastChild.className = "r";
    }
    table.className = "folded short";
    offerAllRows(table);
  }

  function partlyServed(moment) {
    const partly = Object.keys(partial?.shares ?? {}).filter((v) => shareAt(v, moment) % 1);
    const lacking = (v) => nodes.utility[v] * (1 - shareAt(v, moment));
    return partly.sort((a, b) => lacking(b) - lacking(a)).map((v) => [nodeLabel(v), shareText(v, moment)]);
  }

  /** Each crew's next job to end; the next few, where there is one crew. */
  function jobsInHand(moment) {
    const ahead = byEnd.filter(([, ending]) => ending > moment).map(([position]) => [jobs.crew[position], position]);
    const until = (position) => [jobName(position), `ends ${jobs.endsAt[position]}`];
    if (largest(jobs.crew) === 1) return ahead.slice(0, 5).map(([, position]) => until(position));
    const named = (crew) => ({ textContent: crewName(crew), className: "crew", style: `color: var(--${crewColour(crew)})` });
    return [...new Map(ahead.reverse())].sort(([a], [b]) => a - b).map(([crew, position]) => [named(crew), ...until(position)]);
  }

  return (moment) => {
    card.replaceChildren();
    addTable("Just operated", operationsAt(moment).map(([, name, closed]) => [name, closed ? "close" : "open"]));
    addTable("Partly served", partlyServed(moment));
    addTable("At their limit", [...limitedAt(moment)].map(([k, capacity]) => [linkName(k), inUnit(capacity)]));
    if (card.querySelectorAll("table").length < 2) addTable("In hand, or next", jobsInHand(moment));
    if (!card.children.length) card.textContent = "Every repair is done.";
  };
}
