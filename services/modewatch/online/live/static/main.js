
// Ask the server once a second, and at once when the reader changes something.

const POLL_MS = 1000;
const PATIENCE_MS = 5000;

const question = { search: "", status: "", sort: "status", reverse: false, page: 0 };
let chosen = nameInAddress();
let answeredAt = Date.now();
let turn = 0;
let timer;

function nameInAddress() {
  try {
    return decodeURIComponent(location.hash.slice(1));
  } catch {
    return "";
  }
}

async function ask(route, query) {
  const address = `page/${route}?${new URLSearchParams(query)}`;
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

/** Fleet and asset, or null if the server does not answer. */
async function askForBoth() {
  try {
    const fleet = await ask("fleet", question);
    const name = chosen || fleet.rows[0]?.name;
    return [fleet, name ? await ask("asset", { asset: name.slice(0, 400), span: fleet.span }) : null];
  } catch {
    return null;
  }
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++turn;
  const answer = await askForBoth();
  if (mine !== turn) return;
  timer = setTimeout(refresh, POLL_MS);
  showConnection(answer !== null);
  if (answer === null) return;
  const [fleet, asset] = answer;
  chosen ||= asset?.name ?? "";
  Object.assign(question, { page: fleet.page, span: fleet.span });
  if (document.activeElement !== byId("span")) byId("span").value = fleet.span;
  const troubled = fleet.assets - fleet.counts.live;
  document.title = troubled ? `(${troubled}) modewatch` : "modewatch";
  showFleet(fleet, question, chosen);
  showAsset(asset, fleet);
}

function showConnection(answered) {
  document.body.classList.toggle("offline", !answered);
  byId("offline").hidden = answered;
  if (answered) {
    answeredAt = Date.now();
    return;
  }
  document.title = "(offline) modewatch";
  const since = new Date(answeredAt).toLocaleTimeString();
  setText(byId("offline"), `The server has not answered since ${since}. Nothing below is live.`);
}

function change(changes) {
  Object.assign(question, { page: 0 }, changes);
  refresh();
}

async function choose(name) {
  chosen = name;
  location.hash = encodeURIComponent(name);
  await refresh();
  if (getComputedStyle(byId("asset")).position === "static") byId("asset").scrollIntoView();
}

for (const tile of document.querySelectorAll(".tile")) {
  tile.onclick = () => change({ status: tile.value === question.status ? "" : tile.value });
}
for (const button of document.querySelectorAll("thead button")) {
  button.onclick = () => change({ sort: button.value, reverse: button.value === question.sort && !question.reverse });
}
byId("search").oninput = ({ target }) => change({ search: target.value });
byId("span").onchange = ({ target }) => change({ span: target.value, page: question.page });
byId("previous").onclick = () => change({ page: Math.max(question.page - 1, 0) });
byId("next").onclick = () => change({ page: question.page + 1 });
window.onhashchange = () => {
  if (nameInAddress() === chosen) return;
  chosen = nameInAddress();
  refresh();
};
// A hidden tab is woken seldom, and would come back showing old data as new.
document.onvisibilitychange = refresh;
refresh();
