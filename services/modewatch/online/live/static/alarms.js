
// The alarms of a period, and how well they serve the operators.

const ALARMS_SHOWN = 200;
const MANAGEABLE_PER_HOUR = 6;

const alarmsReport = {
  period: "week",

  filters: () => [
    choice("State", [["", "Up and cleared"], ["raised", "Still up"], ["cleared", "Cleared"]], address.state ?? "", (state) => change({ state })),
    filterChip("asset"),
    filterChip("rule"),
  ],

  async ask(period) {
    const { asset, rule, state } = address;
    const query = { ...(state !== "raised" && openEnded(period)), asset, rule, state, limit: ALARMS_SHOWN };
    const { rows: alarms, isWhole } = await askOrRecall("api/v1/alarms", query, "alarms");
    const health = isWhole && !asset && !rule ? await askPatiently("api/v1/alarm-health", { ...period, from: period.from ?? -1e11 }) : null;
    return { alarms, health, isWhole };
  },

  build: ({ alarms, health, isWhole }) => [
    health && healthCards(health),
    card(
      isWhole ? "Warnings and critical alarms" : "Warnings and critical alarms that are up",
      alarms.length ? alarmTable(alarms) : emptyPeriod("There are none in this period."),
      alarms.length === ALARMS_SHOWN ? emptyNote(`These are the latest ${ALARMS_SHOWN}. Choose a shorter period for earlier ones.`) : "",
    ),
  ],
};

function alarmTable(alarms) {
  return table([
    ["Raised", (alarm) => showTime(alarm.raised_at), "time"],
    ["Severity", (alarm) => pill(alarm.severity)],
    ["Alarm", (alarm) => [link({ alarm: alarm.alarm_id }, headline(alarm)), detail(alarm) && element("small", { className: "muted" }, detail(alarm))], "wide"],
    ["Lasted", (alarm) => (alarm.cleared_at === null ? element("b", {}, "still up") : alarmLength(alarm)), "time"],
    ["Done", (alarm) => [
      alarm.acknowledged_by && `✓ ${alarm.acknowledged_by}`,
      alarm.verdict !== null && `marked ${alarm.verdict}`,
      alarm.suppressed?.replaceAll("_", " "),
    ].filter(Boolean).join(", ")],
  ], alarms, "stacked");
}

function figureTile(value, name, about, isBad = false) {
  return element("div", { className: `card figure ${isBad ? "warning" : ""}` }, element("b", {}, value), name, muted(about));
}

function healthCards(health) {
  const source = (row) => link({ ...address, asset: row.asset, rule: row.rule }, `${ruleName(row)} on ${row.asset}`);
  const ranked = (title, about, rows, ...columns) => card(
    title, element("p", { className: "muted small" }, about), rows.length ? table(columns, rows) : emptyNote("None."),
  );
  const rate = health.per_hour;
  return [
    element(
      "div", { className: "columns figures" },
      figureTile(showCount(health.alarms), "alarms", `${showCount(health.suppressed)} of them shelved or out of service`),
      figureTile(showNumber(rate, 3), "an hour", `One operator can take about ${MANAGEABLE_PER_HOUR}`, rate > MANAGEABLE_PER_HOUR),
      figureTile(showCount(health.floods), health.floods === 1 ? "flood" : "floods", "Over 10 alarms in 10 minutes", health.floods > 0),
      figureTile(showShare(health.false_share), "marked false", health.judged ? `${showCount(health.false)} of the ${showCount(health.judged)} that were marked` : "None is marked true or false yet"),
    ),
    element(
      "div", { className: "columns" },
      ranked("The worst ten", "The rules that raised the most.", health.worst,
        ["Rule", source], ["Alarms", (row) => showCount(row.alarms), "number"], ["False", (row) => showCount(row.false), "number"]),
      ranked("Chattering", "Raised for the third time or more in 10 minutes. Try an off_delay.", health.chattering,
        ["Rule", source], ["Repeats", (row) => showCount(row.repeats), "number"]),
      ranked("Standing", "Up for over a day.", health.standing,
        ["Alarm", (row) => link({ alarm: row.alarm_id }, `${ruleName(row)} on ${row.asset}`)],
        ["Up for", (row) => showAge(health.to - row.raised_at), "number"]),
    ),
  ];
}
