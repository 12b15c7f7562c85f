// Starts the page: one asset's, or a fleet's, which opens an asset's when the address names it.

const CLOSE_UP_SAMPLES = 45;

let data, timeline;

function showAsset(json) {
  data = loadData(json);
  timeline = new Timeline(document.getElementById("timeline"), data);
  new EntryList(document.getElementById("entries"), data, ({ from, to }) => goTo(from, to));
  decorate(document.getElementById("asset"), data);
}

function goTo(from, to) {
  const margin = Math.max(CLOSE_UP_SAMPLES * data.period, (to - from) / 4);
  timeline.show(from - margin, to + margin);
  timeline.section.scrollIntoView();
  timeline.slider.focus({ preventScroll: true });
  timeline.pointAt(from);
}

/** Fills in what the browser knows better: times in their zone, colours, and each cell's column. */
function decorate(root, { start, end, period, clock, modeNames }) {
  const [first, last] = [start, end - period].map((time) => clock.show(time));
  root.querySelector(".span").textContent = `${first} to ${last}${clock.dated ? ` ${clock.zone}` : ""}`;
  for (const node of root.querySelectorAll("[data-time]")) node.textContent = clock.show(Number(node.dataset.time));
  for (const swatch of root.querySelectorAll("[data-mode], [data-undecided]")) {
    swatch.classList.add(modeColor(swatch.dataset.mode ?? null, modeNames));
  }
  for (const cell of root.querySelectorAll("tbody td")) {
    cell.dataset.title = cell.closest("table").tHead.rows[0].cells[cell.cellIndex].textContent.trim();
    cell.classList.toggle("blank", !cell.children.length && !cell.textContent.trim());
  }
}

async function followAddress() {
  const [address, [fleet, back, asset]] = [location.hash, ["fleet", "back", "asset"].map((id) => document.getElementById(id))];
  const asked = new URLSearchParams(address.slice(1));
  const page = [...document.querySelectorAll("template")].find(({ dataset }) => dataset.asset === asked.get("asset"));
  const json = page && (await inflate(page.dataset.packed));
  if (address !== location.hash) return;
  const left = asset.dataset.asset;
  [fleet.hidden, back.hidden, asset.hidden] = [Boolean(page), !page, !page];
  asset.dataset.asset = page?.dataset.asset ?? "";
  asset.replaceChildren(page?.content.cloneNode(true) ?? "");
  document.getElementById("no-such-asset").hidden = Boolean(page) || !asked.has("asset");
  if (!page) return [...fleet.querySelectorAll("#assets a")].find((link) => link.textContent === left)?.focus();
  showAsset(json);
  scrollTo(0, 0);
  const [from, to] = ["from", "to"].map((key) => Number(asked.get(key) ?? NaN));
  if (from <= to) goTo(from, to);
  else back.firstChild.focus();
}

const carried = document.getElementById("data").textContent;
if (document.getElementById("fleet")) {
  const fleet = JSON.parse(carried);
  decorate(document.getElementById("fleet"), { ...fleet, clock: new Clock(fleet.start, fleet.period, fleet.zone) });
  addEventListener("hashchange", followAddress);
  followAddress();
} else {
  showAsset(carried);
}
