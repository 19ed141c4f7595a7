
/** Draws the crews' routes on the network: bold up to the job that is in hand at `moment()`, and faint beyond. */
function routesLook(moment) {
  const { links, jobs, roster } = data, choice = byId("routes");
  const siteOf = (position) => links.ends[linkOf(position)] ?? [jobs.element[position], jobs.element[position]];
  // A stop lies midway between two nodes, which for a base or a node's repair are the same.
  const routes = roster.map(({ base }) => (base === null ? [] : [{ between: [base, base], moment: 0 }]));
  for (const [position, moment] of jobsByEnd()) routes[jobs.crew[position] - 1].push({ between: siteOf(position), moment });

  const spot = ({ between: [a, b] }, { x, y }) => [(x(a) + x(b)) / 2, (y(a) + y(b)) / 2];
  const shown = () => routes.map((stops, k) => [stops, k + 1]).filter(([, crew]) => ["next", "all", String(crew)].includes(choice.value));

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
    drawLegs(view) {
      const { pen, colour } = view;
      for (const [stops, crew] of shown()) {
        pen.strokeStyle = colour(crewColour(crew));
        stops.slice(1).forEach((stop, k) => {
          const next = stops[k].moment <= moment() && moment() < stop.moment, bold = next || stop.moment <= moment();
          if (choice.value === "next" && !next) return;
          Object.assign(pen, { lineWidth: bold ? 2.4 : 1.5, globalAlpha: bold ? 0.9 : choice.value === "all" ? 0.35 : 0.7 });
          drawLeg(pen, spot(stops[k], view), spot(stop, view));
        });
      }
      pen.globalAlpha = 1;
    },
    /** One crew's stops have the numbers that its sheet gives them. */
    drawNumbers(view) {
      const { pen, colour } = view;
      Object.assign(pen, { textAlign: "center", textBaseline: "middle", font: "bold 10px sans-serif" });
      for (const [stops, crew] of +choice.value ? shown() : []) {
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
