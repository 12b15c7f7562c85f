
// The kinds of unknown behaviour, each to be named once, and all that has been named so far.

const LABELS_SHOWN = 50;

/** Grouping is dear, so it is asked for less often than the labels beside it. */
let lastGroups = { key: null };
let exampleCharts = [];

const labelsReport = {
  period: "month",
  filters: () => filterChip("asset"),
  keeps: (data) => (data?.labels.some(({ kept }) => kept === null) ? 1000 : REPORT_MS),

  async ask(period) {
    const { asset } = address;
    const labels = await askPatiently("api/v1/labels", { asset });
    const key = JSON.stringify([location.href, labels.map(({ id }) => id)]);
    if (key !== lastGroups.key || Date.now() - lastGroups.at > 4 * REPORT_MS - 1000) {
      lastGroups = { key, found: await askPatiently("page/unknowns", { ...openEnded(period), asset }), at: Date.now() };
    }
    return { ...lastGroups.found, labels };
  },

  build({ groups, more, palette, labels }) {
    const [named, unnamed] = [labels.filter(({ mode }) => mode), labels.filter(({ mode }) => !mode)];
    const names = [...new Set(named.map(({ mode }) => mode))].sort();
    exampleCharts = [];
    return [
      card(
        "Unknown behaviour in this period",
        remark("Stretches of unknown that look alike, on all machines with one model. The healthy running between them is left out."),
        ...groups.map((group) => groupSection(group, palette, [...new Set([...names, group.near])])),
        groups.length ? "" : emptyNote("None stands out by its levels. A stretch can also be named on its asset's charts."),
        more ? emptyNote(`${counted(more, "more kind")} will follow as these are named.`) : "",
      ),
      card(
        "All that has been named",
        ...(labels.length ? exportLines(labels) : []),
        ...names.map((name) => labelSection(name, named.filter(({ mode }) => mode === name))),
        named.length ? "" : emptyNote("Nothing yet."),
      ),
      unnamed.length && card(
        "Alarms marked false",
        remark("Their signals are exported with no mode, until somebody says what the machine was doing."),
        labelTable(unnamed),
      ),
    ];
  },

  draw() {
    for (const [charts, shown] of exampleCharts) charts.show(shown);
  },
};

function groupSection(group, palette, names) {
  const changes = group.differences.map(({ channel, level, usual }) => `${channel} at ${showNumber(level, 3)} instead of ${showNumber(usual, 3)}`);
  const left = Object.values(group.unnamed).flat().length;
  const offer = group.named ? `Name the ${showCount(left)} new` : "Name them all";
  return element(
    "section", { className: "group" },
    element(
      "div", { className: "heading" },
      element("h3", {}, `Like ${group.near}, but with ${listed(changes)}`),
      element(
        "span", { className: "tools" },
        group.named ? element("span", { className: "pill live" }, `named ${group.named}`) : "",
        setting.can_act && left ? element("button", { className: "primary", onclick: () => nameGroup(group, names) }, offer) : "",
      ),
    ),
    remark(
      `${counted(group.stretches, "stretch", "stretches")} of ${showDuration(group.seconds)} in all, on ${listed(group.assets, 12)}. `,
      `First at ${showTime(group.first)}, last at ${showTime(group.last)}.`,
    ),
    element("div", { className: "columns examples" }, ...group.examples.map((example) => exampleFigure(example, group, palette))),
  );
}

function exampleFigure({ asset, start, end, signals }, { differences, near }, palette) {
  const title = element("p", {}, link(aroundStretch(asset, [start, end]), asset), " ", muted(showStretch([start, end])));
  if (!signals) return title;
  const { times, period, timeline, channels } = signals;
  const charts = Object.assign(new Charts(element("div", { className: "charts" })), { stretch: [start, end] });
  const panels = differences.map(({ channel, usual }) => {
    const others = [{ name: `usual in ${near}`, times, low: times.map(() => usual), color: "expected" }];
    return { name: channel, series: { times, low: [], ...channels.find(({ name }) => name === channel), others } };
  });
  exampleCharts.push([charts, { view: timeView(times[0], times.at(-1) + period), timeline, palette, panels, rest: (start + end) / 2 }]);
  return element("div", {}, title, charts.node);
}

/** A recording is of one kind of machine. */
function exportLines(labels) {
  const models = [...Map.groupBy(labels, ({ model }) => model)];
  const download = (route, query, text) => element("a", { href: withQuery(route, { ...query, asset: address.asset }), download: "" }, text);
  const recordings = models.filter(([, rows]) => rows.some(({ kept }) => kept)).map(([model, rows]) => download(
    "api/v1/labels/recording.csv", { model },
    `Download with signals${models.length > 1 ? `: ${listed([...new Set(rows.map(({ asset }) => asset))].sort(), 2)}` : ""}`,
  ));
  return [
    element("div", { className: "buttons" }, ...recordings, download("api/v1/labels.csv", {}, "Download only the times")),
    remark("Then: ", element("code", {}, "modewatch fit labels.csv --asset-column asset --label mode --from MODEL -o NEW")),
  ];
}

function labelSection(mode, rows) {
  const assets = [...new Set(rows.map(({ asset }) => asset))].sort();
  const removeAll = () => showDialog("unlabel", `${mode} on ${listed(assets)}`, [], () => rows.map(({ asset, id }) => ({ asset, label_id: id })));
  const seconds = rows.reduce((sum, row) => sum + row.seconds, 0);
  return element(
    "section", { className: "group" },
    element(
      "div", { className: "heading" },
      element("h3", {}, mode, " ", muted(`${showDuration(seconds)} on ${counted(assets.length, "machine")}`)),
      setting.can_act && rows.length > 1 ? element("button", { onclick: removeAll }, "Remove all") : "",
    ),
    labelTable(rows),
  );
}

function labelTable(rows) {
  const extent = ({ stretches }) => [stretches[0][0], stretches.at(-1)[1]];
  const when = (row) => (row.stretches.length > 1 ? `${showCount(row.stretches.length)} stretches from ${showTime(extent(row)[0])} (${showDuration(row.seconds)})` : showStretch(extent(row)));
  const signals = ({ kept }) => {
    if (kept === null) return muted("being fetched");
    return kept === 1 ? muted("signals kept") : element("span", { className: "pill warning" }, kept ? `only ${showShare(kept)} kept` : "no signals");
  };
  const button = (row) => (row.mode
    ? actionButton("unlabel", `${row.mode} on ${row.asset}`, { asset: row.asset, label_id: row.id }, "Remove")
    : setting.can_act && element("button", { onclick: () => nameStretch(row.asset, extent(row)) }, "Name it"));
  return element("div", {}, table([
    ["Asset", (row) => element("b", {}, row.asset), "name"],
    ["Stretch", (row) => link(row.alarm_id ? { alarm: row.alarm_id } : aroundStretch(row.asset, extent(row)), when(row)), "span"],
    ["By", (row) => `${row.user}, ${showTime(row.time)}`, "by"],
    ["Comment", (row) => row.comment],
    ["Signals", signals, "kept"],
    [setting.can_act ? "Change" : "", button, "number"],
  ], rows.slice(0, LABELS_SHOWN), "stacked labels"), rows.length > LABELS_SHOWN ? emptyNote(`These are the latest ${LABELS_SHOWN}. Choose an asset to see the rest.`) : "");
}
