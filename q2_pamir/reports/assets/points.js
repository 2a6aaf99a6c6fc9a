// Ties a figure's points to a table's rows. Marks go on a canvas over the picture, so
// ten thousand points add nothing to the document.
document.querySelectorAll("script.points").forEach(function (script) {
  "use strict";
  const REACH = 24; // pixels from the pointer, enough for a finger
  const points = JSON.parse(script.textContent);
  const table = document.getElementById(points.table);
  const canvas = document.createElement("canvas");
  canvas.tabIndex = 0;
  canvas.setAttribute("role", "application");
  canvas.setAttribute("aria-label", "Dots. Arrow keys move among them, and Enter shows one in the table.");
  script.closest("figure").querySelector(".picture").append(canvas);
  const readout = document.createElement("p");
  readout.className = "pointed";
  readout.setAttribute("aria-live", "polite");
  script.after(readout);
  const button = document.createElement("button");
  button.textContent = "Show in the table";
  let found = new Set();
  let chosen = null;
  let hovered = null;

  function draw() {
    const row = hovered ?? chosen;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    const pen = canvas.getContext("2d");
    points.rows.forEach((own, k) => {
      if (own !== row && !found.has(own)) return;
      pen.beginPath();
      pen.lineWidth = (own === row ? 2.5 : 1) * devicePixelRatio;
      const radius = (own === row ? 8 : 4.5) * devicePixelRatio;
      pen.arc(points.x[k] * canvas.width, points.y[k] * canvas.height, radius, 0, 2 * Math.PI);
      pen.stroke();
    });
    readout.textContent = row === null
      ? `Point at a dot, tap it, or use the arrow keys, to see which ${table.dataset.noun} it is. Searching the table rings the matches here.`
      : table.describe(row, points.columns).join("\n");
    if (row !== null && row === chosen) readout.append(button);
  }

  function nearest(event) {
    const box = canvas.getBoundingClientRect();
    let [best, least] = [null, REACH];
    points.rows.forEach((row, k) => {
      const distance = Math.hypot(
        box.left + points.x[k] * box.width - event.clientX,
        box.top + points.y[k] * box.height - event.clientY);
      if (distance < least) [best, least] = [row, distance];
    });
    return best;
  }

  // The next dot along one axis. The first key chooses the table's first row.
  function neighbour(places, step) {
    if (!points.rows.includes(chosen)) return points.rows.reduce((a, b) => Math.min(a, b));
    const order = points.rows.map((_, k) => k).sort((a, b) => places[a] - places[b]).map((k) => points.rows[k]);
    return order[order.indexOf(chosen) + step] ?? chosen;
  }

  const moves = { ArrowLeft: [points.x, -1], ArrowRight: [points.x, 1], ArrowUp: [points.y, -1], ArrowDown: [points.y, 1] };
  canvas.addEventListener("keydown", (event) => {
    if (event.key in moves && points.rows.length) chosen = neighbour(...moves[event.key]);
    else if (event.key === "Enter" && chosen !== null) table.reveal(chosen);
    else if (event.key === "Escape") chosen = null;
    else return;
    event.preventDefault();
    hovered = null;
    draw();
  });
  canvas.addEventListener("mousemove", (event) => { hovered = nearest(event); draw(); });
  canvas.addEventListener("mouseleave", () => { hovered = null; draw(); });
  canvas.addEventListener("click", (event) => { chosen = nearest(event); draw(); });
  button.addEventListener("click", () => table.reveal(chosen));
  table.addEventListener("choose", ({ detail }) => { [chosen, hovered] = [detail.index, null]; draw(); });
  table.addEventListener("found", ({ detail }) => { found = new Set(detail); draw(); });
  new ResizeObserver(draw).observe(canvas);
});
