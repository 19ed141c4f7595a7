
/** Draws the spread of utility over time: the middle half of the worlds, nine tenths of them, and the median. */
function fanView() {
  const { times, levels: [lowest, low, median, high, highest] } = data.fan, svg = byId("chart");
  new ResizeObserver(() => {
    const { x, y, add } = axes(svg, times[0], times.at(-1), median.at(-1) || 1);
    const corners = (levels) => times.flatMap((time, k) => [time, times[k + 1] ?? time].map((at) => `${x(at).toFixed(1)} ${y(levels[k]).toFixed(1)}`));
    for (const [under, over] of [[lowest, highest], [low, high]]) {
      add("path", { class: "band", d: `M${[...corners(under), ...corners(over).reverse()].join("L")}Z` });
    }
    add("path", { class: "plan", d: `M${corners(median).join("L")}` });
  }).observe(svg);
}

/** Colours each node by the time of its return, on one scale for the median and the 90th percentile. */
function forecastView() {
  const { nodes, links, earliest } = data, last = Math.max(largest(nodes.p90), earliest), words = new Map(data.words);
  const ramp = [[253, 224, 110], [247, 147, 58], [214, 58, 92], [128, 38, 148]];
  const shown = () => nodes[document.querySelector("#scale :checked")?.value ?? "median"];

  function shade(step) {
    const at = ((step - earliest) / (last - earliest || 1)) * (ramp.length - 1), k = Math.min(Math.floor(at), ramp.length - 2);
    return `rgb(${ramp[k].map((part, c) => Math.round(part + (ramp[k + 1][c] - part) * (at - k)))})`;
  }

  function describe(v) {
    const chance = nodes.chance[v], damage = chance > 0 && chance < 1 ? [`${formatted(100 * chance)}% chance of damage`] : [];
    const when = `back by ${words.get(nodes.median[v])} in half of the worlds, by ${words.get(nodes.p90[v])} in 90%`;
    return [...damage, nodes.p90[v] === null ? "unreachable" : nodes.p90[v] ? when : "works now"].join("\n");
  }

  const redraw = networkView({
    node(v, colour) {
      const step = shown()[v];
      return nodes.p90[v] ? [shade(Math.max(step, earliest)), colour("quiet")] : Array(2).fill(colour(step === null ? "unreachable" : "working"));
    },
    link(k) {
      const chance = links.chance[k], live = links.ends[k].every((v) => nodes.p90[v] === 0);
      return chance === 1 ? ["failed", [6, 4]] : chance ? ["quiet", [2, 3]] : [live ? "working" : "link", []];
    },
    markedNode: (v) => v === nodes.next,
    markedLink: (k) => k === links.next,
    describe,
  });
  if (!byId("scale")) return;
  byId("scale").onchange = redraw;
  document.querySelector("#ramp i").style.background = `linear-gradient(90deg, ${ramp.map((parts) => `rgb(${parts})`)})`;
  byId("first").textContent = words.get(earliest);
  byId("last").textContent = words.get(last);
  fanView();
}

forecastView();
