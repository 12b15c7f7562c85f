
// The table of assets. A row is kept from one answer to the next, so that a click or the focus is never lost.

const byId = (id) => document.getElementById(id);
const rowsByName = new Map();

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function showAge(seconds) {
  if (seconds === null) return "no data";
  if (seconds < 1) return "< 1 s";
  const [, size, unit] = DURATION_UNITS.find(([least]) => seconds >= least);
  return `${Math.floor(seconds / size).toLocaleString("en-US")} ${unit}`;
}

function pill(status) {
  return element("span", { className: `pill ${status}` }, status);
}

function newRow(name) {
  const parts = {
    status: pill("live"),
    swatch: element("span"),
    mode: element("span", { className: "mode-name" }),
    strip: element("canvas"),
    age: element("td", { className: "number" }),
    problem: element("td", { colSpan: 4 }),
  };
  const link = element("a", { href: `#${encodeURIComponent(name)}` }, name);
  const first = element(
    "tr", {},
    element("td", {}, parts.status),
    element("th", { scope: "row" }, link),
    element("td", {}, parts.swatch, parts.mode),
    element("td", { className: "history" }, parts.strip),
    parts.age,
  );
  const second = element("tr", {}, element("td"), parts.problem);
  const body = element("tbody", { onclick: () => choose(name) }, first, second);
  return { body, second, ...parts };
}

function fillRow(parts, row, palette, chosen) {
  const [status] = row.statuses;
  parts.body.classList.toggle("is-stale", row.statuses.includes("stale"));
  parts.body.classList.toggle("chosen", row.name === chosen);
  parts.status.className = `pill ${status}`;
  parts.swatch.className = `swatch ${modeColor(row.mode, palette)}`;
  setText(parts.status, status);
  setText(parts.mode, (parts.mode.title = row.mode ?? "undecided"));
  setText(parts.age, showAge(row.age));

  const [severity, text] = row.problems[0] ?? ["", ""];
  const more = row.problems.length > 1 ? ` (and ${row.problems.length - 1} more)` : "";
  Object.assign(parts.second, { className: `problem ${severity}`, hidden: !text });
  setText(parts.problem, (parts.problem.title = text + more));
}

function showRows(fleet, chosen) {
  const table = document.querySelector("#fleet table");
  const names = new Set(fleet.rows.map((row) => row.name));
  for (const [name, parts] of rowsByName) {
    if (names.has(name)) continue;
    parts.body.remove();
    rowsByName.delete(name);
  }
  fleet.rows.forEach((row, place) => {
    const parts = rowsByName.get(row.name) ?? rowsByName.set(row.name, newRow(row.name)).get(row.name);
    fillRow(parts, row, fleet.palette, chosen);
    if (table.tBodies[place] !== parts.body) table.insertBefore(parts.body, table.tBodies[place] ?? null);
  });
  for (const row of fleet.rows) {
    const view = { from: row.to - fleet.span, to: row.to };
    const { strip } = rowsByName.get(row.name);
    if (strip.clientWidth) drawModes(strip, view, row.timeline, fleet.palette, 0);
  }
}

function showFleet(fleet, question, chosen) {
  const count = (number) => number.toLocaleString("en-US");
  setText(byId("source"), fleet.source);
  setText(byId("notes"), fleet.notes.join(" "));
  byId("notes").hidden = !fleet.notes.length;
  for (const tile of document.querySelectorAll(".tile")) {
    const number = fleet.counts[tile.value] ?? fleet.assets;
    setText(tile.firstChild, count(number));
    tile.classList.toggle("none", !number);
    tile.ariaPressed = tile.value === question.status;
  }
  for (const button of document.querySelectorAll("thead button")) {
    const order = question.reverse ? "descending" : "ascending";
    button.parentNode.ariaSort = button.value === question.sort ? order : null;
  }
  showRows(fleet, chosen);

  const last = fleet.first + fleet.rows.length;
  byId("empty").hidden = fleet.found > 0;
  setText(byId("empty"), fleet.assets ? "No asset matches." : "No asset has been heard from yet.");
  byId("pager").hidden = fleet.found === fleet.rows.length;
  setText(byId("range"), `${count(fleet.first + 1)} to ${count(last)} of ${count(fleet.found)}`);
  byId("previous").disabled = !fleet.page;
  byId("next").disabled = last >= fleet.found;
}
