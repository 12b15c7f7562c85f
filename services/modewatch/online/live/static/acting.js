
// What an operator can do. Each action asks once, in a dialog, and goes on record under the reader's name.

const HOUR = 3600;
const SHELF_TIMES = [[HOUR / 2, "30 minutes"], [2 * HOUR, "2 hours"], [8 * HOUR, "8 hours"], [DAY, "1 day"], [7 * DAY, "7 days"]];
const ACTIONS = {
  acknowledge: ["Acknowledge", "Others see that you have it. The alarm stays up until its cause ends."],
  true: ["Mark true", "The alarm told of a real fault."],
  false: ["Mark false", "There was no fault. This counts in the health of the alarms."],
  shelve: ["Shelve", "This rule's alarms on this asset are still recorded, and notify nobody until the time ends."],
  unshelve: ["Unshelve", "The rule's alarms notify again."],
  out_of_service: ["Take out of service", "All its alarms are still recorded, and notify nobody during this time."],
  return_to_service: ["Return to service", "Its alarms notify again."],
  retire: ["Retire", "Its alarms are cleared, and its state and calibration are forgotten. Its history stays."],
  reset_calibration: ["Reset calibration", "Its baseline is measured anew. Do this only while it is healthy, as after an overhaul."],
  label: ["Name", "The signals are kept under this name, to teach a model with. The live model does not change."],
  unlabel: ["Remove the name", "It is left out of the export, and stays on record under Actions."],
};

function actionButton(name, subject, request, text = ACTIONS[name][0]) {
  return setting.can_act ? element("button", { onclick: () => openDialog(name, subject, request) }, text) : "";
}

function alarmButtons(alarm, { all = false } = {}) {
  const subject = `${alarm.rule} on ${alarm.asset}`;
  const request = { alarm_id: alarm.alarm_id };
  return [
    !alarm.acknowledged_by && actionButton("acknowledge", subject, request),
    all && alarm.verdict !== true && actionButton("true", subject, { ...request, type: "judge", verdict: true }),
    all && alarm.verdict !== false && actionButton("false", subject, { ...request, type: "judge", verdict: false }),
    (!alarm.suppressed || alarm.cleared_at !== null) && actionButton("shelve", subject, request),
  ].filter(Boolean);
}

/** The shelves and the times out of service of an asset, each with a way to end it. */
function holdItems(asset, shelves, services) {
  const item = (text, button) => element("li", { className: "shelved" }, element("span", {}, text), button);
  return [
    ...services.map(({ start, until, isPlanned }) => item(
      `${isPlanned ? `Planned out of service from ${showTime(start)}` : "Out of service"} until ${showTime(until)}`,
      actionButton("return_to_service", asset, { asset, start }, isPlanned ? "Cancel" : undefined),
    )),
    ...shelves.map(({ rule, channel, until }) => item(
      `${ruleName({ rule, channel })} is shelved until ${showTime(until)}`,
      actionButton("unshelve", `${rule} on ${asset}`, { asset, rule, channel }),
    )),
  ];
}

const withPlanned = (services) => services.map((each) => ({ ...each, isPlanned: each.start > setting.now }));
const ruleName = ({ rule, channel }) => (channel ? `${rule} (${channel})` : rule);

function field(label, input) {
  return element("label", {}, label, input);
}

function dialogFields(name) {
  if (name === "shelve") return [field("For", Object.assign(choice(null, SHELF_TIMES, 2 * HOUR), { name: "seconds" }))];
  if (name !== "out_of_service") return [];
  const moment = (key, value, required) => element("input", { name: key, type: "datetime-local", value, required });
  return [
    field("From (now, if left empty)", moment("start", "", false)),
    field("Until", moment("until", localValue(setting.now + 4 * HOUR), true)),
  ];
}

function openDialog(name, subject, request) {
  showDialog(name, subject, dialogFields(name), ({ seconds, ...times }) => {
    const given = Object.entries(times).filter(([, text]) => text).map(([key, text]) => [key, new Date(text) / 1000]);
    return [{ ...request, seconds: seconds && Number(seconds), ...Object.fromEntries(given) }];
  });
}

/** `requests` makes one or more from what was filled in. */
function showDialog(name, subject, fields, requests, done = null) {
  const [title, about] = ACTIONS[name];
  const form = byId("dialog").firstElementChild;
  setText(byId("dialog-title"), `${title}: ${subject}`);
  setText(byId("dialog-about"), about);
  setText(byId("dialog-confirm"), title);
  setText(byId("dialog-error"), "");
  byId("dialog-fields").replaceChildren(...fields, field("Comment", element("input", { name: "comment", maxLength: 2000, autocomplete: "off" })));
  const granted = new Map();
  form.onsubmit = async (event) => {
    event.preventDefault();
    const { comment, ...values } = Object.fromEntries(new FormData(form));
    if (await submit(requests(values).map((request) => ({ type: name, ...request, comment })), granted)) done?.();
  };
  byId("dialog").showModal();
}

/** A second try leaves out those that were `granted` at the first. */
async function submit(requests, granted) {
  byId("dialog-confirm").disabled = true;
  try {
    const actions = [];
    for (const body of requests) {
      const key = JSON.stringify(body);
      if (!granted.has(key)) granted.set(key, await ask("api/v1/actions", {}, { method: "POST", body, patience: 6 * PATIENCE_MS }));
      actions.push(granted.get(key));
    }
    byId("dialog").close();
    const whole = { ...actions[0], stretches: actions.flatMap((each) => each.stretches) };
    const said = element("span", {}, `${whole.user} ${actionWords(whole)} on ${listed([...new Set(actions.map((each) => each.asset))])}.`);
    byId("done").replaceChildren(said);
    setTimeout(() => said.remove(), 5000);
    refresh({ anew: true });
    return true;
  } catch (error) {
    const unanswered = "The server did not answer. Look under Actions to see whether this was recorded.";
    const part = granted.size ? ` ${granted.size} of its ${requests.length} parts are on record. Try again for the rest.` : "";
    setText(byId("dialog-error"), (error instanceof Refusal ? error.message : unanswered) + part);
    return false;
  } finally {
    byId("dialog-confirm").disabled = false;
  }
}

function actionWords(action) {
  switch (action.type) {
    case "acknowledge": return "acknowledged an alarm";
    case "judge": return `marked an alarm ${action.verdict}`;
    case "shelve": return `shelved ${ruleName(action)} until ${showTime(action.until)}`;
    case "unshelve": return `unshelved ${ruleName(action)}`;
    case "out_of_service": return `set out of service from ${showTime(action.start)} until ${showTime(action.until)}`;
    case "return_to_service": return "ended a time out of service";
    case "retire": return "retired the asset";
    case "label": return `gave the name ${action.mode} to ${action.stretches.length > 1 ? `${showCount(action.stretches.length)} stretches` : showStretch(action.stretches[0])}`;
    case "unlabel": return "removed a name";
    default: return "reset the calibration";
  }
}

function actionTable(actions, { withAsset }) {
  return table([
    ["When", (action) => showTime(action.time), "time"],
    ["Who", (action) => action.user],
    withAsset && ["Asset", (action) => assetLink(action.asset)],
    ["What", (action) => (action.alarm_id && withAsset ? link({ alarm: action.alarm_id }, actionWords(action)) : actionWords(action))],
    ["Comment", (action) => action.comment],
  ].filter(Boolean), actions, "stacked");
}

const actionsReport = {
  period: "month",
  filters: () => filterChip("asset"),
  ask: (period) => askOrRecall("api/v1/actions", { ...openEnded(period), asset: address.asset, limit: 500 }, "actions"),
  build: ({ rows: actions }) => card(
    "What was done, by whom, and when",
    actions.length ? actionTable(actions, { withAsset: true }) : emptyNote("Nothing was done in this period."),
    actions.length === 500 ? emptyNote("These are the latest 500. Choose a shorter period for earlier ones.") : "",
  ),
};

byId("dialog-cancel").onclick = () => byId("dialog").close();
