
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
  const comment = field("Comment", element("input", { name: "comment", maxLength: 2000, autocomplete: "off" }));
  if (name === "shelve") return [field("For", Object.assign(choice(null, SHELF_TIMES, 2 * HOUR), { name: "seconds" })), comment];
  if (name !== "out_of_service") return [comment];
  const moment = (key, value, required) => element("input", { name: key, type: "datetime-local", value, required });
  return [
    field("From (now, if left empty)", moment("start", "", false)),
    field("Until", moment("until", localValue(setting.now + 4 * HOUR), true)),
    comment,
  ];
}

function openDialog(name, subject, request) {
  const [title, about] = ACTIONS[name];
  const form = byId("dialog").firstElementChild;
  setText(byId("dialog-title"), `${title}: ${subject}`);
  setText(byId("dialog-about"), about);
  setText(byId("dialog-confirm"), title);
  setText(byId("dialog-error"), "");
  byId("dialog-fields").replaceChildren(...dialogFields(name));
  form.onsubmit = (event) => {
    event.preventDefault();
    const { comment, seconds, ...times } = Object.fromEntries(new FormData(form));
    const given = Object.entries(times).filter(([, text]) => text).map(([key, text]) => [key, new Date(text) / 1000]);
    submit({ type: name, ...request, comment, seconds: seconds && Number(seconds), ...Object.fromEntries(given) });
  };
  byId("dialog").showModal();
}

async function submit(request) {
  byId("dialog-confirm").disabled = true;
  try {
    const action = await ask("api/v1/actions", {}, { method: "POST", body: request, patience: 6 * PATIENCE_MS });
    byId("dialog").close();
    const said = element("span", {}, `${action.user} ${actionWords(action)} on ${action.asset}.`);
    byId("done").replaceChildren(said);
    setTimeout(() => said.remove(), 5000);
    refresh({ anew: true });
  } catch (error) {
    const unanswered = "The server did not answer. Look under Actions to see whether this was recorded.";
    setText(byId("dialog-error"), error instanceof Refusal ? error.message : unanswered);
  }
  byId("dialog-confirm").disabled = false;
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
  ask: (period) => ask("api/v1/actions", { ...openEnded(period), asset: address.asset, limit: 500 }),
  build: (actions) => card(
    "What was done, by whom, and when",
    actions.length ? actionTable(actions, { withAsset: true }) : emptyNote("Nothing was done in this period."),
    actions.length === 500 ? emptyNote("These are the latest 500. Choose a shorter period for earlier ones.") : "",
  ),
};

byId("dialog-cancel").onclick = () => byId("dialog").close();
