
// One asset: what is amiss with it, its modes and signals over time, and what happened to it.

const INTERVALS = {
  guaranteed: "A band is guaranteed to hold its state while the model's bounds hold.",
  statistical: "A band is a statistical interval, not a guarantee.",
  none: "",
};
const CALIBRATIONS = { misfit: "fits too badly", outlier: "far from its peers" };
const assetCharts = new Charts(byId("asset-charts"));
const assetStretch = new StretchBar(byId("asset-stretch"), assetCharts);

function assetFacts(asset) {
  if (asset.statuses.includes("retired")) return "It is retired. It comes back if it sends data again.";
  if (asset.age === null) return "No data from it has been seen.";
  if (asset.statuses.includes("stale")) {
    return `The newest data is ${showDataAge(asset)} old. The mode then was ${asset.mode ?? "undecided"}.`;
  }
  if (asset.mode === null) return "The mode cannot be told yet.";
  if (asset.in_mode === null) return `In mode ${asset.mode}.`;
  const lost = asset.time - asset.mode_since - asset.in_mode;
  return `In mode ${asset.mode} for ${showAge(asset.in_mode)}${lost >= 1 ? `, not counting ${showAge(lost)} unwatched` : ""}.`;
}

function problemItems([alarms, doubts]) {
  const item = (className, ...parts) => element("li", { className }, ...parts);
  const alarmed = alarms.some((alarm) => alarm.severity !== "info");
  return [
    alarms.map((alarm) => item(
      alarm.suppressed ? "shelved" : alarm.severity,
      element(
        "span", {},
        ...linkedSummary(alarm),
        alarm.advice ? `. ${alarm.advice}` : "",
        alarm.acknowledged_by ? muted(` ✓ acknowledged by ${alarm.acknowledged_by}`) : "",
      ),
      ...alarmButtons(alarm),
    )),
    !alarmed && doubts.map((doubt) => item("warning", doubt)),
  ];
}

/** Without the asset's name. What happened leads to the alarm, and why follows as plain text. */
function linkedSummary(alarm) {
  const [what, why] = [headline(alarm), detail(alarm)].map((text) => text.replace(/\.$/, ""));
  const short = what.startsWith(`${alarm.asset} `) ? what.slice(alarm.asset.length + 1) : what;
  return [link({ alarm: alarm.alarm_id }, short), why && `: ${why}`];
}

/** Each channel as it was read, then each state that is no channel. A learned model's states are its outputs. */
function signalPanels({ times, channels, states }) {
  const stateOf = new Map(states.map((state) => [state.name, state]));
  const band = (state) => (state ? { bandLow: state.lo, bandHigh: state.hi } : {});
  const read = channels.map(({ name, value, expected }) => (
    { name, series: { times, low: value, ...band(stateOf.get(name)), others: expectedLine(times, expected) } }
  ));
  const hidden = states.filter((state) => !channels.some(({ name }) => name === state.name));
  const tag = channels.length ? "estimate" : "";
  return [...read, ...hidden.map((state) => ({ name: state.name, tag, series: { times, low: state.value, ...band(state) } }))];
}

function showAsset({ asset, fleet, span, name, similar }) {
  const back = withQuery("", { ...address, asset: "", to: "" });
  byId("asset").hidden = !asset;
  byId("no-asset").hidden = !name || Boolean(asset);
  fill(byId("no-asset"), [name, similar, back], () => emptyNote(
    `No asset is named “${name}”. `,
    ...similar.flatMap((each, i) => [i ? " or " : "Did you mean ", link({ ...address, asset: each }, each)]),
    similar.length ? "? " : "",
    element("a", { href: back }, "See the fleet."),
  ));
  if (!asset) return;
  byId("back").setAttribute("href", back);
  byId("asset").classList.toggle("is-stale", isFaded(asset) && !address.to);
  setText(byId("asset-name"), asset.name);
  setText(byId("asset-facts"), assetFacts(asset));
  fill(byId("asset-status"), asset.statuses, (statuses) => statuses.map(pill));
  fill(byId("asset-problems"), [asset.alarms, asset.doubts], problemItems);
  fill(byId("asset-holds"), [asset.name, asset.shelves, withPlanned(asset.out_of_service)], (all) => holdItems(...all));
  fill(byId("asset-figures"), [
    ["Watched", asset.watched !== null && `${showShare(Math.min(asset.watched, asset.judged ?? 1))} of the time shown`],
    ["Calibration", CALIBRATIONS[asset.calibration] ?? asset.calibration],
    ["Drift", asset.drift.join("; ") || "none reported"],
    ["Live model", asset.model && asset.model + (asset.model_since === null ? "" : `, since ${showTime(asset.model_since)}`)],
    ["Disagrees", asset.disagreements.join("; ")],
  ], facts);
  fill(byId("asset-lines"), [asset.lines, new Date().getDate()], ([lines]) => lineItems(lines));
  fill(byId("asset-actions"), [asset.name, setting.has_store], () => assetActions(asset.name));
  showPeriod(asset, span);
  const panels = signalPanels(asset);
  assetCharts.show({ view: timeView(asset.to - span, asset.to), timeline: asset.timeline, named: asset.named, palette: fleet.palette, panels });
  const zoom = ([start, end]) => change({ span: Math.ceil(end) - Math.floor(start), to: Math.ceil(end) });
  assetStretch.show({ key: asset.name, asset: asset.name, newest: asset.time ?? -Infinity, names: asset.mode_names, zoom });
  const expected = panels.some(({ series }) => series.others?.length) ? "The orange line is what the model expected. " : "";
  setText(byId("asset-interval"), panels.length ? expected + INTERVALS[asset.interval] : "No estimates have come.");
}

function showPeriod(asset, span) {
  const move = (to) => () => change({ to: to < asset.time ? Math.round(to) : "" });
  Object.assign(byId("earlier"), { hidden: !setting.has_store, onclick: move(asset.to - span) });
  Object.assign(byId("later"), { hidden: !setting.has_store, disabled: !address.to, onclick: move(asset.to + span) });
  Object.assign(byId("present"), { hidden: !address.to, onclick: move(Infinity) });
}

function assetActions(asset) {
  const views = setting.has_store ? ["Alarms", "Usage", "Levels", "Labels", "Models", "Actions"] : ["Actions"];
  return [
    views.map((text) => link({ view: text.toLowerCase(), asset }, text)),
    element("span", { className: "tools" }, ...["out_of_service", "reset_calibration", "retire"].map((name) => actionButton(name, asset, { asset }))),
  ];
}
