
// One alarm: what it says, why it came, and what was done about it. A notification links here.

const alarmCharts = new Charts(byId("alarm-charts"));
const healthyCharts = new Charts(byId("healthy-charts"));
const alarmStretch = new StretchBar(byId("alarm-stretch"), alarmCharts);

const alarmView = {
  node: "alarm-view",
  pause: () => 2000,

  async ask() {
    const [status, alarm] = await Promise.all([ask("page/status"), ask("page/alarm", { alarm: address.alarm.slice(0, 400) })]);
    return { status, alarm };
  },

  show({ alarm }) {
    byId("alarm-evidence").hidden = byId("alarm-record").hidden = !alarm;
    if (!alarm) {
      const why = setting.has_store
        ? "It may be older than the history, or not stored yet."
        : "It has cleared, or is not read yet. Without --store, only alarms that are up are known.";
      fill(byId("alarm-summary"), why, () => emptyNote(`This alarm is not known. ${why} `, link({}, "See the fleet.")));
      return [];
    }
    const { signals, healthy, expected, lines, actions, palette, named, stretch, ...summary } = alarm;
    const overlapping = stretch && named.modes.filter((_, i) => named.starts[i] < stretch[1] && named.ends[i] > stretch[0]);
    // The stretch grows while the alarm is up, and the buttons must not be made anew for that.
    alarmView.stretch = stretch;
    fill(byId("alarm-summary"), { ...summary, names: stretch && [...new Set(overlapping)], out_of_service: withPlanned(alarm.out_of_service) }, alarmSummary);
    fill(byId("alarm-record"), [actions, lines], () => [
      card("What was done", actions.length ? actionTable(actions, { withAsset: false }) : emptyNote("Nothing yet.")),
      lines && card("Events up to then", element("ol", { className: "lines", tabIndex: 0 }, ...lineItems(lines))),
    ]);
    showEvidence(alarm);
    return [`${alarm.rule} on ${alarm.asset}`];
  },
};

function alarmPills(alarm) {
  return [
    pill(alarm.severity),
    alarm.cleared_at !== null && pill("cleared"),
    alarm.suppressed && pill(alarm.suppressed.replaceAll("_", " ")),
  ].filter(Boolean);
}

/** A long summary says what happened, and after a colon why. */
function headline({ summary, asset }) {
  const colon = summary.indexOf(": ", asset.length + 1);
  return colon < 0 ? summary : summary.slice(0, colon);
}

const detail = (alarm) => alarm.summary.slice(headline(alarm).length + 2);

/** Of one that has cleared. Times are the samples', so a silence that late data filled has no length. */
function alarmLength({ kind, raised_at: from, cleared_at: to }) {
  if (to > from) return showDuration(to - from);
  return kind === "silent" ? "until late data came" : "a moment";
}

function alarmSummary(alarm) {
  const { switch: change } = alarm;
  const shelves = alarm.shelves.filter(({ rule }) => rule === alarm.rule);
  const misfits = change?.misfits?.map(({ channel, seen, expected }) => (
    `${channel} was ${showNumber(seen)} where ${showNumber(expected)} was expected`
  ));
  const around = { asset: alarm.asset, span: 3600, to: setting.has_store && alarm.raised_at + 900 < setting.now ? Math.round(alarm.raised_at + 900) : "" };
  const name = () => nameStretch(alarm.asset, alarmView.stretch, alarm.mode_names);
  const naming = setting.can_act && alarm.names ? element("button", { onclick: name }, "Name its stretch") : "";
  const isOwed = naming && alarm.verdict === false && !alarm.names.length;
  return [
    element("div", { className: "heading" }, element("h2", {}, headline(alarm)), element("span", {}, ...alarmPills(alarm))),
    detail(alarm) && element("p", {}, detail(alarm)),
    alarm.advice && element("p", { className: `banner advice ${alarm.severity}` }, element("b", {}, "Advice: "), alarm.advice),
    element("dl", { className: "facts" }, ...facts([
      ["Asset", link(around, alarm.asset)],
      ["Rule", link({ view: "alarms", asset: alarm.asset, rule: alarm.rule }, ruleName(alarm))],
      ["Raised", showTime(alarm.raised_at)],
      ["Cleared", alarm.cleared_at === null ? "still up" : alarm.cleared_at > alarm.raised_at && showTime(alarm.cleared_at)],
      ["Lasted", alarm.cleared_at !== null && alarmLength(alarm)],
      ["Acknowledged", alarm.acknowledged_by ? `by ${alarm.acknowledged_by} at ${showTime(alarm.acknowledged_at)}` : "not yet"],
      ["Marked", alarm.verdict !== null && `${alarm.verdict}`],
      ["Named", alarm.names?.join(", ")],
      ...Object.entries(alarm.labels),
    ])),
    element("dl", { className: "facts" }, ...facts([
      change && ["The switch", `${change.previous ?? "start"} → ${change.mode} at ${showTime(change.switched_at, change.switched_at % 1 ? 0.1 : 1)}`],
      ["Shown by", alarm.telling?.join(", ")],
      ["Against the model", !detail(alarm) && misfits?.join("; ")],
      ["Likely cause", !alarm.summary.includes(change?.diagnosis) && change?.diagnosis],
      ["At its end", alarm.cleared_summary],
    ])),
    element("ul", { className: "notices" }, ...holdItems(alarm.asset, shelves, alarm.out_of_service), isOwed ? element(
      "li", { className: "info" }, element("span", {}, "If the model had the mode wrong, say what the machine was doing, so that it can learn."), naming,
    ) : ""),
    element("div", { className: "buttons" }, ...alarmButtons(alarm, { all: true }), isOwed ? "" : naming),
  ];
}

function evidenceNote(alarm) {
  if (!setting.has_store) return "Start the page with --store to keep the signals round each alarm.";
  if (alarm.signals) {
    const dots = alarm.expected.channels.length ? " Orange is what the model expected in the mode that it had named." : "";
    return `The raw readings. The red line is the alarm.${dots}${alarm.is_collecting ? " More is still to come." : ""}`;
  }
  if (alarm.severity === "info") return "Signals are kept for warnings and critical alarms only.";
  return alarm.is_collecting ?? true ? "The signals have not been fetched yet." : "Kafka had no readings from round this alarm.";
}

function showEvidence(alarm) {
  const { signals, healthy, expected, telling, palette } = alarm;
  const href = signals && `api/v1/alarms/${encodeURIComponent(alarm.alarm_id)}/recording.csv`;
  setText(byId("alarm-note"), evidenceNote(alarm));
  fill(byId("alarm-download"), href, () => href && element("a", { href, download: "" }, "Download as a recording"));
  byId("alarm-both").hidden = byId("alarm-stretch").hidden = !signals;
  byId("healthy").hidden = !healthy;
  if (!signals) return;
  const named = (part, name) => part?.channels.find((channel) => channel.name === name);
  const rank = (name) => (telling.includes(name) ? telling.indexOf(name) : telling.length);
  const names = signals.channels.map(({ name }) => name).sort((a, b) => rank(a) - rank(b));
  const line = (part, name) => ({ times: part?.times ?? [], low: [], ...named(part, name) });
  // Each pair of charts has one scale, so that the eye can compare them.
  const panel = (name, part, other, others = []) => ({
    name,
    tag: telling.includes(name) && part === signals ? "evidence" : "",
    series: { ...line(part, name), others, alsoFit: [line(other, name), ...expectedLine(expected.times, named(expected, name)?.value)] },
  });
  const to = Math.max(signals.times.at(-1), alarm.raised_at);
  alarmCharts.show({
    view: timeView(signals.times[0], to + (to - signals.times[0]) / 100 + signals.period),
    timeline: signals.timeline, named: alarm.named, palette, marker: alarm.raised_at,
    panels: names.map((name) => panel(name, signals, healthy, expectedLine(expected.times, named(expected, name)?.value))),
  });
  alarmStretch.show({ key: alarm.alarm_id, asset: alarm.asset, newest: signals.times.at(-1) + signals.period, names: alarm.mode_names });
  if (!healthy) return;
  healthyCharts.show({
    view: timeView(healthy.times[0], healthy.times.at(-1) + healthy.period),
    timeline: healthy.timeline, palette, panels: names.map((name) => panel(name, healthy, signals)),
  });
}
