
// Show the view that the address names, and keep asking the server. A view is { node, pause, ask, show }.

const VIEWS = new Map([
  ["fleet", fleetView],
  ["alarms", reportView(alarmsReport, "Alarms")],
  ["usage", reportView(usageReport, "Usage")],
  ["levels", reportView(levelsReport, "Levels")],
  ["labels", reportView(labelsReport, "Labels")],
  ["models", reportView(modelsReport, "Models")],
  ["actions", reportView(actionsReport, "Actions")],
]);

let answeredAt = Date.now();
let turn = 0;
let timer;

async function refresh({ anew = false } = {}) {
  clearTimeout(timer);
  const mine = ++turn;
  const tab = address.alarm ? "alarms" : VIEWS.has(address.view) ? address.view : "fleet";
  const view = address.alarm ? alarmView : VIEWS.get(tab);
  const answer = await view.ask({ anew }).catch((error) => error);
  if (mine !== turn) return;
  if (answer.status === 401) return showLogin(answer.message);
  timer = setTimeout(refresh, view.pause());
  showConnection(answer instanceof Error ? answer : null);
  if (answer instanceof Error) return;
  showSetting(Object.assign(setting, answer.status));
  showOnly(view.node, tab);
  document.title = [...view.show(answer), "modewatch"].filter(Boolean).join(" ");
  if (setting.troubles.length) document.title = "(not live) modewatch";
}

function showOnly(id, tab) {
  for (const node of document.querySelectorAll(".view")) node.hidden = node.id !== id;
  byId("tabs").hidden = !tab;
  for (const each of byId("tabs").children) {
    each.ariaCurrent = each.dataset.view === tab ? "page" : null;
    each.hidden = !setting.has_store && ["usage", "levels", "labels"].includes(each.dataset.view);
  }
}

function showBanner(id, sentences) {
  setText(byId(id), sentences.join(" "));
  byId(id).hidden = !sentences.length;
}

function showSetting({ source, notes, troubles, user, can_act: canAct, can_log_out: canLogOut }) {
  setText(byId("source"), source);
  setText(byId("user"), user ? `${user}, ${canAct ? "operator" : "viewer"}` : "");
  byId("log-out").hidden = !canLogOut;
  showBanner("notes", notes);
  showBanner("troubles", troubles);
}

function showConnection(error) {
  document.body.classList.toggle("offline", Boolean(error));
  if (!error) answeredAt = Date.now();
  const silence = `The server has not answered since ${new Date(answeredAt).toLocaleTimeString()}.`;
  showBanner("offline", error ? [error instanceof Refusal ? error.message : silence, "Nothing below is live."] : []);
  if (error) document.title = "(offline) modewatch";
}

function showLogin(why) {
  const wasHidden = byId("login-view").hidden;
  byId("dialog").close();
  showConnection(null);
  showSetting({ source: "", notes: [], troubles: [] });
  showOnly("login-view");
  document.title = "Log in to modewatch";
  if (why.includes("proxy")) setText(byId("login-error"), why);
  if (wasHidden) byId("login-view").user.focus();
}

byId("login-view").onsubmit = async (event) => {
  event.preventDefault();
  const { user, password } = event.target;
  try {
    await ask("api/v1/session", {}, { method: "POST", body: { name: user.value, password: password.value } });
    setText(byId("login-error"), "");
    refresh({ anew: true });
  } catch (error) {
    setText(byId("login-error"), error instanceof Refusal ? error.message : "The server did not answer.");
  }
  password.value = "";
};
byId("log-out").onclick = () => ask("api/v1/session", {}, { method: "DELETE" }).finally(refresh);
// A hidden tab is woken seldom, and would come back showing old data as new.
document.onvisibilitychange = () => refresh();
readAddress();
refresh();
