// Sorts, searches and pages long tables. Cells are only ever set as text.
// Each table sends "choose" when a row is chosen, and "found" after a search.
document.querySelectorAll("section.searchable").forEach(function (section) {
  "use strict";
  const noun = section.dataset.noun;
  const ofSamples = noun === "sample";
  const PAGE = 10;
  const given = JSON.parse(section.querySelector("script").textContent);
  const rows = [...given];
  const places = new Map(rows.map((row, index) => [row, index]));
  const search = section.querySelector("input");
  const headers = section.querySelectorAll("th");
  const names = Array.from(headers, (header) => header.textContent);
  const [previous, next] = section.querySelectorAll("[data-step]");
  const formats = names.map((name, column) => {
    if (name === "reads" || name === "samples") return (cell) => cell.toLocaleString("en");
    if (noun === "feature" && /[pq]-value/.test(name)) {
      return (cell) => (cell < 1e-15 ? "<1e-15" : cell < 0.001 ? cell.toExponential(1) : cell.toPrecision(3));
    }
    const most = rows.reduce((size, row) => Math.max(size, Math.abs(row[column])), 0);
    const tiny = most > 0 && most < 0.01 && ["prediction", "lower", "upper"].includes(name);
    // A probability is never quite 0 or 1, and should not look it.
    if (noun !== "feature" && name.includes("probability")) {
      return (cell) => (cell < 0.0005 ? "<0.001" : cell >= 0.9995 ? ">0.999" : cell.toFixed(3));
    }
    return (cell) => (tiny ? cell.toExponential(2) : cell.toFixed(3).replace("-0.000", "0.000"));
  });
  let page = 0;
  let chosen = null;

  const text = (row, column) => (typeof row[column] === "number" ? formats[column](row[column]) : row[column]);

  // One taxon is spelled with spaces, underscores or hyphens, by the tool that wrote it.
  const plain = (name) => name.toLowerCase().replace(/[\s_-]/g, "");

  function choose(row, clicked) {
    chosen = row;
    const cells = Object.fromEntries(names.map((name, column) => [name, row[column]]));
    const detail = { index: places.get(row), row: cells, clicked };
    section.dispatchEvent(new CustomEvent("choose", { detail }));
  }

  function asButton(cell) {
    const button = document.createElement("button");
    button.textContent = cell.textContent;
    cell.replaceChildren(button);
  }

  function draw() {
    const query = plain(search.value);
    const matches = (row) => row.some((cell) => typeof cell === "string" && plain(cell).includes(query));
    const found = query ? rows.filter(matches) : rows;
    if (ofSamples && found.length && !found.includes(chosen)) choose(found[0], false);
    const first = page * PAGE;
    const last = Math.min(first + PAGE, found.length);
    const body = section.querySelector("tbody");
    body.replaceChildren();
    for (const row of found.slice(first, last)) {
      const line = body.insertRow();
      row.forEach((_, column) => { line.insertCell().textContent = text(row, column); });
      asButton(line.cells[0]);
      line.classList.toggle("info", row === chosen);
      line.addEventListener("click", () => {
        for (const other of body.rows) other.classList.toggle("info", other === line);
        choose(row, true);
      });
    }
    previous.disabled = page === 0;
    next.disabled = last === found.length;
    section.querySelector("[role=status]").textContent =
      found.length ? `${first + 1} to ${last} of ${found.length}` : `No ${noun} matches.`;
    section.dispatchEvent(new CustomEvent("found", { detail: query ? found.map((row) => places.get(row)) : [] }));
  }

  function sort(column) {
    const sign = headers[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headers.forEach((header) => header.removeAttribute("aria-sort"));
    headers[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    rows.sort((one, other) => {
      const [a, b] = [one[column], other[column]].map((cell) => (cell === "" ? null : cell));
      if (a === null || b === null) return (a === null) - (b === null);
      return sign * (typeof a === "number" ? a - b : a.localeCompare(b));
    });
    page = 0;
    draw();
  }

  headers.forEach((header, column) => {
    asButton(header);
    header.addEventListener("click", () => sort(column));
  });
  for (const button of [previous, next]) {
    button.addEventListener("click", () => { page += Number(button.dataset.step); draw(); });
  }
  for (const button of section.querySelectorAll("[data-order]")) {
    button.addEventListener("click", () => {
      JSON.parse(button.dataset.order).forEach((index, place) => { rows[place] = given[index]; });
      headers.forEach((header) => header.removeAttribute("aria-sort"));
      [page, chosen] = [0, null];
      draw();
    });
  }
  search.addEventListener("input", () => { page = 0; draw(); });
  // For points.js, which knows a row by its place in the order given.
  section.describe = (index, columns) => [
    given[index][0],
    ...columns.map((name) => `${name}: ${text(given[index], names.indexOf(name)) ?? "none"}`),
  ];
  section.reveal = (index) => {
    search.value = "";
    page = Math.floor(rows.indexOf(given[index]) / PAGE);
    choose(given[index], false);
    draw();
    section.closest("details")?.setAttribute("open", "");
    section.querySelector("tr.info").scrollIntoView({ block: "center" });
    section.querySelector("tr.info button").focus({ preventScroll: true });
  };
  draw();
});
