
/** The switches, the valves and the feeders at a moment. `draw` puts the first two on the map. */
function switchingAt(moment) {
  const { plan, switches } = data, closed = new Map(switches.map(([name, , , atFirst]) => [name, atFirst])), fresh = new Set();
  for (const [time, name, state] of data.switching.filter(([time]) => time <= plan.times[moment])) {
    closed.set(name, state);
    if (!(time <= plan.times[moment - 1])) fresh.add(name);
  }
  const blocks = ([name, , , , , valve]) => closed.get(name) === valve;
  const blocked = new Set(switches.filter(blocks).flatMap(([, a, b]) => [`${a} ${b}`, `${b} ${a}`]));

  function draw({ pen, x, y, colour }) {
    Object.assign(pen, { lineWidth: 1.5, textAlign: "left", textBaseline: "bottom", font: "bold 11px sans-serif" });
    for (const item of switches) {
      const [name, a, b, , tie, valve] = item, length = Math.hypot(x(b) - x(a), y(b) - y(a)) || 1;
      const notable = tie || blocks(item) || fresh.has(name), size = notable ? 4 : 1.5, along = Math.min(0.3, 16 / length);
      if (!notable && (valve || length < 14)) continue;
      pen.save();
      pen.translate(x(a) + along * (x(b) - x(a)), y(a) + along * (y(b) - y(a)));
      pen.strokeStyle = pen.fillStyle = colour("ink");
      if (fresh.has(name) && fresh.size <= 6) pen.fillText(name, 7, -3);
      pen.rotate(tie ? Math.PI / 4 : 0);
      if (blocks(item)) pen.fillStyle = colour("card");
      pen.fillRect(-size, -size, 2 * size, 2 * size);
      pen.strokeRect(-size, -size, 2 * size, 2 * size);
      pen.restore();
    }
  }

  return { draw, blocks: (ends) => blocked.has(ends.join(" ")), feeders: Object.assign({}, ...data.feeders.slice(0, moment + 1)) };
}

/** Gives each feeder a colour, and a place in the legend. */
function feederColours() {
  const names = [...new Set(data.feeders.flatMap(Object.values))].filter(Boolean);
  const colours = new Map(names.map((name, k) => [name, `feeder-${k % 8}`]));
  const entries = names.slice(0, 14).map((name) => {
    const entry = document.createElement("li"), dot = document.createElement("i");
    Object.assign(dot, { className: "dot", style: `background: var(--${colours.get(name)})` });
    entry.append(dot, name);
    return entry;
  });
  byId("key").prepend(...entries);
  return colours;
}
