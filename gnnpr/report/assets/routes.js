
/** Draws the crews' routes on the network: bold as far as they have got at `moment()`, and faint beyond. */
function routesLook(moment) {
  const { nodes, links, plan, jobs, roster } = data, choice = byId("routes");
  const siteAt = new Map([...nodes.mended.map((at, v) => [at, [v, v]]), ...links.mended.map((at, k) => [at, links.ends[k]])]);
  // A stop lies midway between two nodes, which for a base or a node's repair are the same.
  const routes = roster.map(({ base }) => (base === null ? [] : [{ between: [base, base], moment: 0 }]));
  plan.finishing.forEach((position, k) => routes[jobs.crew[position] - 1].push({ between: siteAt.get(k + 1), moment: k + 1 }));
  if (plan.finishing.length > 150) choice.value = jobs.crew[0]; // all of them at once would hide the network

  const spot = ({ between: [a, b] }, { x, y }) => [(x(a) + x(b)) / 2, (y(a) + y(b)) / 2];
  const shown = () => routes.map((stops, k) => [stops, k + 1]).filter(([, crew]) => ["all", String(crew)].includes(choice.value));

  function drawLeg(pen, from, to) {
    const [bendX, bendY] = beside(from, to, 0.15), angle = Math.atan2(from[1] - to[1], from[0] - to[0]);
    pen.beginPath();
    pen.moveTo(...from);
    pen.quadraticCurveTo(bendX, bendY, ...to);
    if (Math.hypot(from[0] - to[0], from[1] - to[1]) > 30) {
      const tip = beside(from, to, 0.075), barb = (turn) => [tip[0] + 7 * Math.cos(angle + turn), tip[1] + 7 * Math.sin(angle + turn)];
      pen.moveTo(...barb(-0.5));
      pen.lineTo(...tip);
      pen.lineTo(...barb(0.5));
    }
    pen.stroke();
  }

  return {
    drawUnderNodes(view) {
      const { pen, colour } = view;
      for (const [stops, crew] of shown()) {
        pen.strokeStyle = colour(crewColour(crew));
        stops.slice(1).forEach((stop, k) => {
          const done = stop.moment <= moment();
          Object.assign(pen, { lineWidth: done ? 2.4 : 1.5, globalAlpha: done ? 0.9 : choice.value === "all" ? 0.35 : 0.7 });
          drawLeg(pen, spot(stops[k], view), spot(stop, view));
        });
      }
      pen.globalAlpha = 1;
    },
    /** One crew's stops have the numbers that its sheet gives them. */
    drawOverNodes(view) {
      const { pen, colour } = view;
      Object.assign(pen, { textAlign: "center", textBaseline: "middle", font: "bold 10px sans-serif" });
      for (const [stops, crew] of choice.value === "all" ? [] : shown()) {
        stops.filter((stop) => stop.moment).forEach((stop, k) => {
          const [x, y] = spot(stop, view), aside = stop.between[0] === stop.between[1] ? 10 : 0;
          pen.beginPath();
          pen.arc(x + aside, y - aside, 8, 0, 2 * Math.PI);
          pen.fillStyle = colour(crewColour(crew));
          pen.fill();
          pen.fillStyle = colour("card");
          pen.fillText(k + 1, x + aside, y - aside + 1);
        });
      }
    },
  };
}
