// Sorts, searches and pages the table of features. Cells are only ever set as text.
(function () {
  "use strict";
  const section = document.getElementById("features");
  if (!section) return;
  const PAGE = 20;
  const rows = JSON.parse(section.querySelector("script").textContent);
  const search = section.querySelector("input");
  const headers = section.querySelectorAll("th");
  const [previous, next] = section.querySelectorAll("[data-step]");
  let page = 0;

  function draw() {
    const query = search.value.toLowerCase();
    const found = rows.filter((row) =>
      row.some((cell) => typeof cell === "string" && cell.toLowerCase().includes(query)));
    const first = page * PAGE;
    const last = Math.min(first + PAGE, found.length);
    const body = section.querySelector("tbody");
    body.replaceChildren();
    for (const row of found.slice(first, last)) {
      const line = body.insertRow();
      for (const cell of row) {
        line.insertCell().textContent = typeof cell === "number" ? cell.toFixed(3) : cell;
      }
    }
    previous.disabled = page === 0;
    next.disabled = last === found.length;
    section.querySelector("[role=status]").textContent =
      found.length ? `${first + 1} to ${last} of ${found.length}` : "No feature matches.";
  }

  function sort(column) {
    const sign = headers[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headers.forEach((header) => header.removeAttribute("aria-sort"));
    headers[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    rows.sort((one, other) => {
      const a = one[column], b = other[column];
      if (a === null || b === null) return (a === null) - (b === null);
      return sign * (typeof a === "number" ? a - b : a.localeCompare(b));
    });
    page = 0;
    draw();
  }

  headers.forEach((header, column) => {
    const button = document.createElement("button");
    button.textContent = header.textContent;
    header.replaceChildren(button);
    header.addEventListener("click", () => sort(column));
  });
  for (const button of [previous, next]) {
    button.addEventListener("click", () => { page += Number(button.dataset.step); draw(); });
  }
  search.addEventListener("input", () => { page = 0; draw(); });
  draw();
})();
