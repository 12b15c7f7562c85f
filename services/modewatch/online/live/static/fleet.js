
// The table of assets. A row is kept from one answer to the next, so that a click or the focus is never lost.

const SPANS = [
  [60, "1 minute"], [300, "5 minutes"], [900, "15 minutes"], [3600, "1 hour"], [8 * 3600, "8 hours"], [DAY, "1 day"],
  [7 * DAY, "7 days"], [31 * DAY, "31 days"],
];
const TILES = ["", "critical", "warning", "stale", "live"];
const RARE_TILES = ["shelved", "out of service", "retired"];
const SORTS = ["status", "name", "mode", "age"];
const ROW_KEYS = { ArrowUp: -1, ArrowDown: 1, Home: -Infinity, End: Infinity };
const rowsByName = new Map();

/** The asset that is shown beside the table while the address names none. */
let firstShown = null;

const fleetView = {
  node: "fleet-view",
  pause: () => (fleetQuestion().span > 3600 ? 5000 : 1000),

  async ask() {
    const question = fleetQuestion();
    const fleet = await ask("page/fleet", question);
    const span = question.span ?? fleet.span;
    const name = address.asset?.slice(0, 400) || (firstShown ??= fleet.rows[0]?.name ?? null);
    const asset = name && await ask("page/asset", { asset: name, span, to: numberInAddress("to", -1e11, 1e11) });
    const similar = name && !asset ? await ask("page/similar", { asset: name }) : [];
    return { status: fleet, fleet, question, span, name, asset, similar };
  },

  show(answer) {
    const { fleet, question, span, name } = answer;
    byId("fleet-view").classList.toggle("with-asset", Boolean(address.asset));
    showControls(fleet, question, span);
    showRows(fleet, name);
    showAsset(answer);
    return [fleet.troubled && `(${fleet.troubled})`, address.asset];
  },
};

function fleetQuestion() {
  const whole = (number) => number && Math.floor(number);
  return {
    search: address.search?.slice(0, 200),
    status: [...TILES, ...RARE_TILES].includes(address.status) ? address.status : "",
    sort: SORTS.includes(address.sort) ? address.sort : "status",
    reverse: Boolean(address.reverse),
    page: whole(numberInAddress("page", 1, 1e6) - 1) || 0,
    span: whole(numberInAddress("span", 1, 1e8)),
  };
}

function showDataAge(row) {
  return `${row.age_is_least ? "over " : ""}${showAge(row.age)}`;
}

function newRow(name) {
  const parts = {
    status: pill("live"),
    link: element("a", {}, name),
    swatch: element("span"),
    mode: element("span", { className: "mode-name" }),
    strip: element("canvas", { ariaHidden: true }),
    age: element("td", { className: "number" }),
    problem: element("td", { colSpan: 4 }),
  };
  const first = element(
    "tr", {},
    element("td", {}, parts.status),
    element("th", { scope: "row" }, parts.link),
    element("td", {}, parts.swatch, parts.mode),
    element("td", { className: "history" }, parts.strip),
    parts.age,
  );
  const second = element("tr", {}, element("td"), parts.problem);
  const body = element("tbody", { onclick: (event) => isPlainClick(event) && choose(event, name) }, first, second);
  return { body, second, ...parts };
}

async function choose(event, name) {
  event.preventDefault();
  await change({ asset: name });
  // From the keyboard, or where the table has given way to the asset, the reader goes on there.
  if (!event.detail || !byId("fleet").offsetParent) byId("asset-name").focus();
}

function fillRow(parts, row, palette, chosen) {
  const [status] = row.statuses;
  parts.body.classList.toggle("is-stale", isFaded(row));
  parts.body.classList.toggle("chosen", row.name === chosen);
  parts.status.className = pill(status).className;
  parts.swatch.className = `swatch ${modeColor(row.mode, palette)}`;
  parts.link.setAttribute("href", withQuery("", { ...address, asset: row.name }));
  setText(parts.status, status);
  setText(parts.mode, (parts.mode.title = row.mode ?? "undecided"));
  setText(parts.age, showDataAge(row));

  const calibrating = row.calibration === "calibrating" ? ["info", "calibrating"] : ["", ""];
  const [severity, text] = row.problems[0] ?? calibrating;
  const more = row.problems.length > 1 ? ` (and ${row.problems.length - 1} more)` : "";
  Object.assign(parts.second, { className: `problem ${severity}`, hidden: !text });
  setText(parts.problem, (parts.problem.title = (row.acknowledged ? "✓ acknowledged: " : "") + text + more));
}

const isFaded = ({ statuses }) => ["stale", "retired", "out of service"].some((each) => statuses.includes(each));
const rowLinks = () => [...document.querySelectorAll("#fleet tbody a")];

function showRows(fleet, chosen) {
  const table = document.querySelector("#fleet table");
  const names = new Set(fleet.rows.map((row) => row.name));
  const focused = document.activeElement;
  const focusedAt = rowLinks().indexOf(focused);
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
  // Moving a row takes its focus away. The table is one stop for Tab, and the arrow keys move within it.
  const links = rowLinks();
  const kept = focusedAt < 0 ? null : focused.isConnected ? focused : links[Math.min(focusedAt, links.length - 1)];
  kept?.focus({ preventScroll: true });
  makeTabStop(kept ?? rowsByName.get(chosen)?.link ?? links[0]);
  for (const row of fleet.rows) {
    const view = { from: row.to - fleet.span, to: row.to };
    const { strip } = rowsByName.get(row.name);
    if (strip.clientWidth) drawModes(strip, view, row.timeline, fleet.palette, 0);
  }
}

function makeTabStop(stop) {
  for (const each of rowLinks()) each.tabIndex = each === stop ? 0 : -1;
}

function showControls(fleet, question, span) {
  const statuses = [...TILES, ...RARE_TILES.filter((each) => fleet.counts[each] || each === question.status)];
  fill(byId("tiles"), statuses, () => statuses.map((status) => element(
    "button",
    { className: `tile ${status.split(" ")[0]}`, value: status, onclick: () => change({ status: status === address.status ? "" : status, page: "" }) },
    element("b"), ` ${status || "assets"}`,
  )));
  for (const tile of byId("tiles").children) {
    const number = fleet.counts[tile.value] ?? fleet.assets;
    setText(tile.firstChild, showCount(number));
    tile.classList.toggle("none", !number);
    tile.ariaPressed = tile.value === question.status;
  }
  if (byId("search").value !== (address.search ?? "")) byId("search").value = address.search ?? "";
  const offered = SPANS.filter(([seconds]) => seconds <= DAY || setting.has_store || seconds === span);
  if (!offered.some(([seconds]) => seconds === span)) offered.push([span, showDuration(span)]);
  for (const select of [byId("span"), byId("asset-span")]) {
    fill(select, offered, () => offered.map(([value, text]) => element("option", { value }, text)));
    if (select.value !== `${span}`) select.value = span;
  }
  setText(byId("strip-heading"), span > fleet.span ? "Last day" : "Timeline");
  for (const button of document.querySelectorAll("#fleet thead button")) {
    const order = question.reverse ? "descending" : "ascending";
    button.parentNode.ariaSort = button.value === question.sort ? order : null;
  }
  const last = fleet.first + fleet.rows.length;
  byId("empty").hidden = fleet.found > 0;
  setText(byId("empty"), fleet.assets ? "No asset matches." : "No asset has been heard from yet.");
  byId("pager").hidden = fleet.found === fleet.rows.length;
  setText(byId("range"), `${showCount(fleet.first + 1)} to ${showCount(last)} of ${showCount(fleet.found)}`);
  Object.assign(byId("previous"), { disabled: !fleet.page, onclick: () => change({ page: fleet.page }) });
  Object.assign(byId("next"), { disabled: last >= fleet.found, onclick: () => change({ page: fleet.page + 2 }) });
}

for (const button of document.querySelectorAll("#fleet thead button")) {
  button.onclick = () => {
    const { sort, reverse } = fleetQuestion();
    change({ sort: button.value, reverse: button.value === sort && !reverse ? 1 : "", page: "" });
  };
}
// Back leaves a search at once, and not letter by letter.
byId("search").oninput = ({ target }) => change({ search: target.value, page: "" }, { replace: Boolean(address.search) });
byId("span").onchange = byId("asset-span").onchange = ({ target }) => change({ span: target.value });
byId("fleet").onkeydown = (event) => {
  const links = rowLinks();
  const at = links.indexOf(event.target);
  if (at < 0 || !(event.key in ROW_KEYS)) return;
  event.preventDefault();
  const next = links[Math.min(Math.max(at + ROW_KEYS[event.key], 0), links.length - 1)];
  makeTabStop(next);
  next.focus();
};
