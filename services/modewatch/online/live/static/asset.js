
// One asset: its modes over time, each state with its band, and what happened to it.

const ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
const INTERVALS = {
  guaranteed: "The band is guaranteed to hold the state while the model's bounds hold.",
  statistical: "The band is a statistical interval, not a guarantee.",
  none: "The newest estimate has no interval.",
};
const shownLists = new Map();

/** Rebuilds a list only when it changes, so that its text can be selected. */
function setList(id, items, build) {
  const key = JSON.stringify(items);
  if (shownLists.get(id) !== key) byId(id).replaceChildren(...items.map(build));
  shownLists.set(id, key);
}

function assetFacts(asset) {
  const lasted = asset.in_mode === null ? "" : ` for ${showAge(asset.in_mode)}`;
  if (asset.age === null) return "No data from it has been seen.";
  if (asset.statuses.includes("stale")) {
    return `The newest data is ${showAge(asset.age)} old. The mode then was ${asset.mode ?? "undecided"}.`;
  }
  return asset.mode === null ? "The mode cannot be told yet." : `In mode ${asset.mode}${lasted}.`;
}

function stateFigure(name) {
  const caption = element("figcaption", {}, element("b", {}, name), element("span", { className: "muted" }));
  return element("figure", {}, caption, element("canvas", { role: "img", ariaLabel: `${name} over time` }));
}

function showStates(asset, view) {
  setList("asset-states", asset.states.map((state) => state.name), stateFigure);
  asset.states.forEach(({ value, lo, hi }, place) => {
    const figure = byId("asset-states").children[place];
    const [newest, low, high] = [value, lo, hi].map((values) => showNumber(values.at(-1)));
    setText(figure.querySelector("span"), lo.at(-1) === null ? newest : `${newest}  (${low} to ${high})`);
    drawSeries(figure.lastChild, view, { times: asset.times, low: value, bandLow: lo, bandHigh: hi });
  });
  setText(byId("asset-interval"), asset.states.length ? INTERVALS[asset.interval] : "No estimates have come.");
}

function showAsset(asset, fleet) {
  byId("asset").hidden = asset === null;
  if (asset === null) return;
  const view = { from: asset.to - fleet.span, to: asset.to, clock: new Clock(asset.to, 0.1, ZONE) };
  const today = view.clock.show(asset.to).slice(0, 11);
  const when = (time) => (view.clock.dated ? view.clock.show(time).replace(today, "") : view.clock.show(time));

  byId("asset").classList.toggle("is-stale", asset.statuses.includes("stale"));
  setText(byId("asset-name"), asset.name);
  setText(byId("asset-facts"), assetFacts(asset));
  setList("asset-status", asset.statuses, pill);
  setList("asset-problems", asset.problems, ([severity, text]) => element("li", { className: severity }, text));
  setList("asset-lines", asset.lines, ({ time, kind, text }) => element(
    "li", {},
    element("span", { className: "muted" }, when(time)),
    element("span", { className: `kind ${kind === "cleared" ? "good" : kind}` }, kind),
    element("span", {}, text),
  ));
  drawTimeAxis(byId("asset-axis"), view);
  drawModes(byId("asset-modes"), view, asset.timeline, fleet.palette);
  const colors = [...new Set(asset.timeline.modes)].sort().map((mode) => [mode, modeColor(mode, fleet.palette)]);
  setList("asset-legend", colors, ([mode, color]) => element(
    "span", {}, element("span", { className: `swatch ${color}` }), mode,
  ));
  showStates(asset, view);
}
