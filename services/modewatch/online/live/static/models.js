
// Which models are live, and where a candidate or the controller says otherwise.

const DISAGREEMENTS_SHOWN = 200;
const SOURCES = [["", "Candidate and controller"], ["candidate", "The candidate"], ["status", "The controller"]];

const modelsReport = {
  period: "week",
  filters: () => [setting.has_store && choice("Source", SOURCES, address.source ?? "", (source) => change({ source })), filterChip("asset")],

  async ask(period) {
    const query = { ...openEnded(period), asset: address.asset, source: address.source };
    const [assets, kinds, list] = await Promise.all([
      ask("api/v1/assets"),
      ...(setting.has_store ? [askPatiently("page/disagreements", query), askPatiently("api/v1/disagreements", { ...query, limit: DISAGREEMENTS_SHOWN })] : []),
    ]);
    const shown = assets.filter(({ asset, statuses }) => (address.asset ? asset === address.asset : !statuses.includes("retired")));
    return { assets: shown.map(({ asset, model, model_since: since, disagreements }) => ({ asset, model, since, disagreements })), kinds, list };
  },

  build: ({ assets, kinds, list }) => [
    card("Live now", assets.length ? liveTable(assets) : emptyNote("No asset has been heard from yet.")),
    list ? disagreementCards(kinds, list) : presentDisagreements(assets),
  ],
};

function liveTable(assets) {
  const since = (own) => {
    const times = own.map((each) => each.since).filter((time) => time !== null).sort((a, b) => a - b);
    if (!times.length) return muted("before this server started");
    return times.at(-1) - times[0] < 60 ? showTime(times[0]) : `${showTime(times[0])} on the first, ${showTime(times.at(-1))} on the last`;
  };
  const names = (own) => [...own.slice(0, 6).flatMap(({ asset }, i) => [i ? ", " : "", assetLink(asset)]), own.length > 6 && ` and ${showCount(own.length - 6)} more`];
  return table([
    ["Model", ([model]) => (model ? element("code", {}, model) : muted("not told"))],
    ["Assets", ([, own]) => names(own), "wide"],
    ["Since", ([, own]) => since(own)],
  ], [...Map.groupBy(assets, ({ model }) => model)], "stacked");
}

function otherSays({ source, candidate, mode, other }) {
  return [source === "status" ? "The controller" : `The candidate ${candidate ?? ""}`, " says ", element("b", {}, other), ", and the live model ", element("b", {}, mode)];
}

function disagreementCards(kinds, list) {
  if (!list.length) return card("Disagreements", emptyNote("None in this period. They come from a group's candidate or status in the fleet file."));
  const stretch = (row) => [row.since, row.since + row.seconds];
  return [
    card("Disagreements, summed up", table([
      ["What", otherSays, "wide"],
      ["Assets", (row) => counted(row.assets, "asset"), "number"],
      ["How often", (row) => counted(row.times, "time"), "number"],
      ["In all", (row) => showDuration(row.seconds), "number"],
    ], kinds, "stacked")),
    card("Each disagreement", table([
      ["From", (row) => showTime(row.since), "time"],
      ["Asset", (row) => link(aroundStretch(row.asset, stretch(row)), row.asset)],
      ["What", otherSays, "wide"],
      ["Lasted", (row) => (row.until === null ? element("b", {}, "goes on") : showDuration(row.seconds)), "number"],
    ], list, "stacked"), list.length === DISAGREEMENTS_SHOWN ? emptyNote(`These are the latest ${DISAGREEMENTS_SHOWN}. Choose a shorter period for earlier ones.`) : ""),
  ];
}

function presentDisagreements(assets) {
  const rows = assets.flatMap(({ asset, disagreements }) => disagreements.map((text) => ({ asset, text })));
  return card(
    "Disagreements that go on",
    rows.length ? table([["Asset", ({ asset }) => assetLink(asset)], ["What", ({ text }) => text]], rows) : emptyNote("None. Start the page with --store to keep those that have ended."),
  );
}
