
/** The operations before the next moment. Of repairs that end together, the last has those of that time. */
function operationsBy(moment) {
  const { times } = data.plan, next = times[moment + 1] ?? Infinity;
  return data.switching.filter(([time]) => time < next);
}

const operationsAt = (moment) => operationsBy(moment).slice(moment && operationsBy(moment - 1).length);

/** The switches, the valves and the feeders at a moment. `draw` puts the first two on the map. */
function switchingAt(moment) {
  const { switches } = data, fresh = new Set(operationsAt(moment).map(([, name]) => name));
  const closed = new Map(switches.map(([name, , , atFirst]) => [name, atFirst]));
  for (const [, name, state] of operationsBy(moment)) closed.set(name, state);
  const blocks = ([name, , , , , valve]) => closed.get(name) === valve;
  const blocked = new Set(switches.filter(blocks).flatMap(([, a, b]) => [`${a} ${b}`, `${b} ${a}`]));

  function draw({ pen, x, y, colour }) {
    pen.lineWidth = 1.5;
    for (const item of switches) {
      const [name, a, b, , tie, valve] = item, length = Math.hypot(x(b) - x(a), y(b) - y(a)) || 1;
      const notable = tie || blocks(item) || fresh.has(name), size = notable ? 4 : 1.5, along = Math.min(0.3, 16 / length);
      if (valve ? !blocks(item) : !notable && length < 40) continue;
      pen.save();
      pen.translate(x(a) + along * (x(b) - x(a)), y(a) + along * (y(b) - y(a)));
      pen.strokeStyle = pen.fillStyle = colour(fresh.has(name) ? "limit" : "ink");
      pen.rotate(tie ? Math.PI / 4 : 0);
      if (blocks(item)) pen.fillStyle = colour("card");
      pen.fillRect(-size, -size, 2 * size, 2 * size);
      pen.strokeRect(-size, -size, 2 * size, 2 * size);
      pen.restore();
    }
  }

  return { draw, blocks: (ends) => blocked.has(ends.join(" ")), feeders: Object.assign({}, ...data.feeders.slice(0, moment + 1)) };
}

const feederName = (name) => (/feeder/i.test(name) ? name : `feeder ${name}`);

/** Gives each feeder a colour, and a place in the legend. */
function feederColours() {
  const names = [...new Set(data.feeders.flatMap(Object.values))].filter(Boolean);
  const colours = new Map(names.map((name, k) => [name, `feeder-${k % 8}`]));
  const entries = names.slice(0, 14).map((name) => {
    const entry = document.createElement("li"), dot = document.createElement("i");
    Object.assign(dot, { className: "dot", style: `background: var(--${colours.get(name)})` });
    entry.append(dot, feederName(name));
    return entry;
  });
  byId("key").prepend(...entries);
  return colours;
}
