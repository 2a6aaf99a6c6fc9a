// Shows the parts of the prediction for the sample chosen in the table of predictions.
(function () {
  "use strict";
  const section = document.getElementById("parts");
  if (!section) return;
  const data = JSON.parse(section.querySelector("script").textContent);
  const table = document.getElementById("predictions");

  const fixed = (value, digits) => value.toFixed(digits).replace(/^-(?=[0.]+$)/, "");

  function level(i, k) {
    const word = { "+": "high", "-": "low" }[data.levels[i][k]];
    const percent = data.percents[i][k];
    return word ? `${word}, ${percent < 0.001 ? "<0.001" : percent}%` : "not found";
  }

  // Each row is a name, what it adds to the score, any part of the axis, and any level.
  function rowsOf(i) {
    const factor = data.factor[i];
    const row = (name, part, found) => [name, part * factor, part, found];
    const leading = data.parts[i].map((part, k) => row(data.names[data.columns[i][k]], part, level(i, k)));
    const rest = data.parts[i].reduce((sum, part) => sum - part, data.features[i]);
    return [
      ...leading.filter((found) => found[2] !== 0).sort((a, b) => b[1] - a[1]),
      ...(data.more ? [row("All other features", rest)] : []),
      ...[
        ["Its batch", data.batch[i]],
        ["Its covariates", data.covariates[i]],
        [`Allowance for its ${data.depthName}`, data.depth[i]],
      ].filter((found) => found[1] !== 0),
    ];
  }

  function draw(i, sample, warnings) {
    const rows = rowsOf(i);
    const score = data.score[i];
    const most = Math.max(...rows.map((row) => Math.abs(row[1])));
    const digits = data.pairs || !most ? 3 : Math.min(Math.max(2 - Math.floor(Math.log10(most)), 0), 20);
    const [up, down] = data.pairs ? data.pairs[i].map((k) => data.classes[k]) : ["higher", "lower"];
    const odds = Math.exp(Math.abs(score));
    const summary = data.pairs
      ? `the odds are ${odds > 1000 ? "over 1,000" : Number(odds.toPrecision(3))} to 1 on ` +
        `“${score < 0 ? down : up}” against “${score < 0 ? up : down}”`
      : `the predicted “${data.trait}” is ${score.toFixed(digits)}`;
    section.querySelector("[role=status]").textContent =
      `Sample ${sample}: ${summary}.${warnings ? ` Warnings: ${warnings}.` : ""}`;
    section.querySelector(".down").textContent = `← ${down}`;
    section.querySelector(".up").textContent = `${up} →`;
    section.querySelector(".unit").textContent = data.pairs ? "Log odds" : "Adds";

    const body = section.querySelector("tbody");
    body.replaceChildren();
    function add([name, push, part, found], drawn) {
      const line = body.insertRow();
      const label = line.insertCell();
      label.textContent = name;
      if (found) {
        const mark = label.appendChild(document.createElement("small"));
        mark.textContent = ` (${found})`;
      }
      const bar = line.insertCell().appendChild(document.createElement("div"));
      const width = drawn && most ? (50 * Math.abs(push)) / most : 0;
      bar.className = push < 0 ? "bar down" : "bar up";
      bar.style.width = `${width}%`;
      bar.style.marginLeft = `${push < 0 ? 50 - width : 50}%`;
      line.insertCell().textContent = fixed(push, digits);
      if (data.oneAxis) line.insertCell().textContent = part === undefined ? "" : fixed(part, 3);
    }
    add([`Start: an average sample of this ${data.depthName}`, data.start[i]], false);
    rows.forEach((row) => add(row, true));
    add(["Total", score, data.features[i]], false);
  }

  table.addEventListener("choose", ({ detail }) => {
    draw(detail.index, detail.row.sample, detail.row.warnings);
    if (detail.clicked) section.scrollIntoView({ block: "nearest" });
  });
})();
