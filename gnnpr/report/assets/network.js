"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const formatted = (value) => value.toLocaleString("en-US", value < 1 ? { maximumSignificantDigits: 4 } : {});
const largest = (values) => values.reduce((a, b) => Math.max(a, b), 0);
/** A point beside the middle of a line, as far off as that share of its length. */
const beside = ([x1, y1], [x2, y2], share) => [(x1 + x2) / 2 + (y2 - y1) * share, (y1 + y2) / 2 - (x2 - x1) * share];
/** A bare number would read as an amount. */
const asNode = (text) => (/\p{L}/u.test(text) ? text : `node ${text}`);
// A name that is a number would read as another node's id.
const nodeName = (v) => (/\p{L}/u.test(data.nodes.name[v]) ? data.nodes.name[v] : asNode(data.nodes.id[v]));
const nodeLabel = (v, { id, name } = data.nodes) => asNode(name[v] && name[v] !== id[v] ? `${id[v]} (${name[v]})` : id[v]);

/**
 * Draws the network on a canvas, which stays quick where SVG does not. Returns a function that draws it again.
 * `look` gives a node's fill and outline, a link's colour and dashes, what is marked, and the end of a node's tip.
 * It may also give the `share` of a node that is served, from 0 to 1, and `drawUnderNodes` and `drawOverNodes`.
 */
function networkView(look) {
  const { nodes, links } = data;
  for (const v in nodes.hosts) nodes.square[v] = 1;
  const canvas = document.querySelector("canvas"), pen = canvas.getContext("2d"), tip = byId("tip");
  const spanX = largest(nodes.x), spanY = largest(nodes.y), mostUtility = largest(nodes.utility) || 1;
  const byImportance = nodes.id.map((_, v) => v);
  byImportance.sort((a, b) => nodes.square[b] - nodes.square[a] || nodes.utility[b] - nodes.utility[a]);
  const smallestSquare = nodes.square.filter(Boolean).length > 50 ? 2 : 5; // hundreds of large ones would hide a grid
  let zoom = 1, centreX = spanX / 2, centreY = spanY / 2;
  let width, height, scale, unit, colours, tipAt, dragFrom = null, queued = false;

  const x = (v) => width / 2 + (nodes.x[v] - centreX) * scale;
  const y = (v) => height / 2 - (nodes.y[v] - centreY) * scale;
  const radius = (v) => Math.max(nodes.square[v] ? smallestSquare : 1, unit * (0.5 + 0.6 * Math.sqrt(nodes.utility[v] / mostUtility)));
  const inView = (v) => x(v) > -20 && x(v) < width + 20 && y(v) > -20 && y(v) < height + 20;
  const colour = (name) => colours.getPropertyValue("--" + name);

  function draw() {
    queued = false;
    ({ width, height } = canvas.getBoundingClientRect());
    canvas.width = Math.round(width * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    pen.scale(devicePixelRatio, devicePixelRatio);
    colours = getComputedStyle(canvas);
    scale = zoom * Math.min((width - 70) / (spanX || 0.01), (height - 56) / (spanY || 0.01));
    unit = Math.min(11, (0.13 * zoom * Math.min(width, height)) / Math.sqrt(nodes.id.length));
    drawLinks();
    look.drawUnderNodes?.({ pen, x, y, colour });
    const shown = byImportance.filter(inView);
    drawNodes(shown);
    drawLabels(shown);
    look.drawOverNodes?.({ pen, x, y, colour });
    if (!tip.hidden) showTip(tipAt);
  }

  function redraw() {
    if (!queued) requestAnimationFrame(draw);
    queued = true;
  }

  function drawLinks() {
    const thin = Math.min(1.6, Math.max(links.ends.length > 2000 ? 0.4 : 1, unit / 4));
    links.ends.forEach(([a, b], k) => {
      const [name, dashes, thick] = look.link(k);
      pen.strokeStyle = colour(name);
      pen.lineWidth = look.markedLink(k) ? 5 : thick ? 2 + thin : links.dependency[k] ? 1.4 * thin : thin;
      pen.setLineDash(dashes);
      pen.beginPath();
      pen.moveTo(x(a), y(a));
      if (k in links.bend) pen.quadraticCurveTo(...beside([x(a), y(a)], [x(b), y(b)], 0.2 * links.bend[k]), x(b), y(b));
      else pen.lineTo(x(b), y(b));
      pen.stroke();
      if (links.oneWay[k]) drawArrow(a, b);
    });
    pen.setLineDash([]);
  }

  function drawArrow(a, b) {
    const angle = Math.atan2(y(a) - y(b), x(a) - x(b));
    const tipX = x(b) + (radius(b) + 3) * Math.cos(angle), tipY = y(b) + (radius(b) + 3) * Math.sin(angle);
    pen.fillStyle = pen.strokeStyle;
    pen.beginPath();
    pen.moveTo(tipX, tipY);
    for (const turn of [-0.4, 0.4]) pen.lineTo(tipX + unit * Math.cos(angle + turn), tipY + unit * Math.sin(angle + turn));
    pen.fill();
  }

  function outline(v, r) {
    pen.beginPath();
    if (nodes.square[v]) pen.rect(x(v) - r, y(v) - r, 2 * r, 2 * r);
    else pen.arc(x(v), y(v), r, 0, 2 * Math.PI);
  }

  function drawNodes(shown) {
    pen.lineWidth = Math.min(2, Math.max(0.6, unit / 3));
    for (const v of shown.slice().reverse()) {
      outline(v, radius(v));
      [pen.fillStyle, pen.strokeStyle] = look.node(v, colour);
      pen.fill();
      pen.stroke();
      if (look.share?.(v) % 1) drawShare(v, look.share(v));
    }
    pen.lineWidth = 2;
    pen.strokeStyle = colour("ink");
    for (const v of shown.filter(look.markedNode)) {
      outline(v, radius(v) + 4);
      pen.stroke();
    }
  }

  function drawShare(v, share) {
    pen.save();
    outline(v, radius(v) + pen.lineWidth / 2);
    pen.clip();
    pen.beginPath();
    pen.moveTo(x(v), y(v));
    pen.arc(x(v), y(v), 3 * radius(v), -Math.PI / 2, 2 * Math.PI * (share - 0.25));
    pen.fillStyle = colour("working");
    pen.fill();
    pen.restore();
  }

  /** The most important nodes are named first, each where its name covers no other name and no node. */
  function drawLabels(shown) {
    const crowded = shown.length > 150;
    const taken = crowded ? [] : shown.map((v) => [x(v) - radius(v), y(v) - radius(v), 2 * radius(v), 2 * radius(v)]);
    const free = ([l, t, w, h]) => !taken.some(([L, T, W, H]) => l < L + W && L < l + w && t < T + H && T < t + h);
    pen.font = `${width < 500 ? 11 : 12}px ${colours.fontFamily}`;
    Object.assign(pen, { textBaseline: "top", lineJoin: "round", lineWidth: 3 });
    Object.assign(pen, { strokeStyle: colour("card"), fillStyle: colour("ink") });
    for (const v of crowded ? shown.filter((v) => nodes.square[v]).slice(0, 10) : shown) {
      const name = nodeName(v) + (v in nodes.hosts ? ` [${nodes.hosts[v]}]` : ""), text = name.length > 28 ? name.slice(0, 27) + "…" : name;
      const w = pen.measureText(text).width + 2, r = radius(v) + 5;
      const centred = Math.max(0, Math.min(width - w, x(v) - w / 2));
      const places = [[centred, y(v) + r], [centred, y(v) - r - 12], [x(v) + r, y(v) - 6], [x(v) - r - w, y(v) - 6]];
      const box = places.map((at) => [...at, w, 13]).find((box) => box[0] >= 0 && box[0] + w <= width && free(box));
      if (!box) continue;
      taken.push(box);
      pen.strokeText(text, box[0], box[1]);
      pen.fillText(text, box[0], box[1]);
    }
  }

  function showTip({ offsetX, offsetY }) {
    tipAt = { offsetX, offsetY };
    const distance = (v) => Math.hypot(x(v) - offsetX, y(v) - offsetY);
    const v = byImportance.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    tip.hidden = distance(v) > radius(v) + 12;
    if (tip.hidden) return;
    tip.textContent = [
      nodeLabel(v) + (v in nodes.hosts ? `; hosts ${nodes.hosts[v]}` : ""),
      `${data.unit ? formatted(nodes.utility[v]) + " " + data.unit : "utility " + formatted(nodes.utility[v])}, ${nodes.work[v] ? "work " + nodes.work[v] : "undamaged"}`,
      look.describe(v),
    ].join("\n");
    tip.style.left = "0";
    tip.style.left = Math.max(0, Math.min(offsetX + 12, width - tip.offsetWidth - 1)) + "px";
    tip.style.top = Math.max(0, offsetY < height / 2 ? offsetY + 16 : offsetY - tip.offsetHeight - 16) + "px";
  }

  function zoomBy(factor, fromCentreX = 0, fromCentreY = 0) {
    const next = Math.max(1, Math.min(1000, zoom * factor)), shift = (1 - zoom / next) / scale;
    centreX = next > 1 ? centreX + fromCentreX * shift : spanX / 2;
    centreY = next > 1 ? centreY - fromCentreY * shift : spanY / 2;
    scale *= next / zoom;
    zoom = next;
    tip.hidden = true;
    canvas.classList.toggle("zoomed", zoom > 1);
    redraw();
  }

  const zoomAt = (event, factor) => zoomBy(factor, event.offsetX - width / 2, event.offsetY - height / 2);
  byId("zoom-in").onclick = () => zoomBy(1.6);
  byId("zoom-out").onclick = () => zoomBy(1 / 1.6);
  byId("zoom-fit").onclick = () => zoomBy(0);
  canvas.ondblclick = (event) => zoomAt(event, 2);
  canvas.onwheel = (event) => {
    if (!event.ctrlKey && zoom === 1) return; // the wheel scrolls the page until the reader has zoomed in
    event.preventDefault();
    zoomAt(event, Math.exp(-event.deltaY / 300));
  };
  canvas.onpointerdown = (event) => {
    showTip(event);
    dragFrom = zoom > 1 ? event : null;
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointerup = canvas.onpointercancel = () => (dragFrom = null);
  canvas.onpointerleave = (event) => (tip.hidden ||= event.pointerType === "mouse");
  canvas.onpointermove = (event) => {
    if (dragFrom?.pointerId !== event.pointerId) return showTip(event);
    centreX -= (event.clientX - dragFrom.clientX) / scale;
    centreY += (event.clientY - dragFrom.clientY) / scale;
    dragFrom = event;
    tip.hidden = true;
    redraw();
  };
  new ResizeObserver(redraw).observe(canvas);
  matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
  draw();
  return redraw;
}
