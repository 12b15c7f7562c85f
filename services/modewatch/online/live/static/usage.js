
// Hours and entries in each mode, by asset. Assets with the same modes share a table.

const NOT_WATCHED = "(not watched)";
const NO_MODES = ["unknown", "(undecided)", NOT_WATCHED];

const usageReport = {
  period: "this-month",
  filters: () => filterChip("asset"),

  async ask(period) {
    const [rows, { palette }] = await Promise.all([
      askPatiently("api/v1/usage", { ...period, asset: address.asset }), ask("page/fleet", { page: 1e6 }),
    ]);
    return { rows, palette };
  },

  build({ rows, palette }, period) {
    const href = withQuery("api/v1/usage.csv", { ...period, asset: address.asset });
    const heading = element("div", { className: "heading" }, element("h2", {}, "Hours and entries in each mode"), element("a", { href, download: "" }, "Download as CSV"));
    const tables = usageGroups(rows).map((group) => usageTable(group, palette));
    return element("section", { className: "card" }, heading, ...(rows.length ? tables : [emptyPeriod("There is no data in this period.")]));
  },
};

/** Groups of { modes, assets }. Two assets are in one group if they share a mode. */
function usageGroups(rows) {
  let groups = [];
  for (const [name, own] of Map.groupBy(rows, (row) => row.asset)) {
    const modes = own.map((row) => row.mode).filter((mode) => !NO_MODES.includes(mode));
    const met = groups.filter((group) => modes.some((mode) => group.modes.has(mode)) || !(modes.length || group.modes.size));
    const asset = { name, usage: new Map(own.map((row) => [row.mode, row])), total: own.reduce((sum, row) => sum + row.seconds, 0) };
    groups = [...groups.filter((group) => !met.includes(group)), {
      modes: new Set([...met.flatMap((group) => [...group.modes]), ...modes]),
      assets: [...met.flatMap((group) => group.assets), asset],
    }];
  }
  return groups;
}

function usageColor(mode, palette) {
  return mode === NOT_WATCHED ? "unwatched" : modeColor(mode === "(undecided)" ? null : mode, palette);
}

function usageTable({ modes, assets }, palette) {
  const shown = [...[...modes].sort(), ...NO_MODES.filter((mode) => mode === NOT_WATCHED || assets.some(({ usage }) => usage.has(mode)))];
  const [size, unit] = assets.some(({ total }) => total >= 3600) ? [3600, "h"] : [60, "min"];
  const amount = (seconds) => {
    const text = (seconds / size).toLocaleString("en-US", { minimumFractionDigits: 1, maximumFractionDigits: 1 });
    return `${seconds > 0 && text === "0.0" ? "< 0.1" : text} ${unit}`;
  };
  const bar = ({ usage }) => element("div", { className: "bar", ariaHidden: true }, ...shown.filter((mode) => usage.has(mode)).map((mode) => {
    const part = element("span", { className: usageColor(mode, palette) });
    part.style.flexGrow = usage.get(mode).seconds;
    return part;
  }));
  const column = (mode) => [
    element("span", {}, element("span", { className: `swatch ${usageColor(mode, palette)}` }), mode.replace(/^\((undecided|not watched)\)$/, "$1")),
    ({ usage }) => {
      const { seconds = 0, entries = 0 } = usage.get(mode) ?? {};
      return [seconds || entries ? amount(seconds) : element("span", { className: "muted nothing" }, "–"), entries > 0 && element("small", { className: "muted" }, `${showCount(entries)} ${entries === 1 ? "entry" : "entries"}`)];
    },
    "number",
  ];
  assets.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
  const columns = [["Asset", ({ name }) => assetLink(name), "name"], ["Share", bar, "wide"], ...shown.map(column)];
  return element("div", { className: "scrolls" }, table(columns, assets, "stacked usage"));
}
