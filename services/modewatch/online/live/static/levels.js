
// One channel's level in one mode over weeks, beside the machines that share the model.

const PEERS_SHOWN = 100;
const levelCharts = new Charts(element("div", { className: "charts tall" }));

/** It takes a look at every mode and channel, so it is asked for seldom. */
let lastOutliers = { key: null };

const levelsReport = {
  period: "weeks",

  filters: (data) => data && [["asset", "Asset"], ["channel", "Channel"], ["mode", "Mode"]].map(([key, label]) => element(
    "label", {}, `${label} `,
    choice(null, data.choices[key].map((name) => [name, name]), data[key], (value) => change(
      key === "asset" && !data.peers.some((peer) => peer.asset === value) ? { asset: value, mode: "", channel: "" } : { asset: data.asset, mode: data.mode, channel: data.channel, [key]: value },
    )),
  )),

  async ask(period) {
    const fleet = (await ask("api/v1/assets")).map(({ asset }) => asset);
    if (!fleet.length) throw new Refusal(404, "no asset has been heard from yet");
    const key = JSON.stringify([address.period, address.from, address.to]);
    if (key !== lastOutliers.key || Date.now() - lastOutliers.at > 40 * REPORT_MS) {
      lastOutliers = { key, rows: await askPatiently("page/standing-out", period), at: Date.now() };
    }
    const outliers = lastOutliers.rows;
    const oddest = outliers.find((each) => each.asset === (address.asset ?? each.asset));
    const { asset = fleet[0], mode, channel } = { ...oddest, ...address };
    const data = await askPatiently("api/v1/levels", { ...period, from: period.from ?? -1e11, asset, mode, channel });
    return { ...data, outliers, choices: { asset: fleet, mode: data.modes, channel: data.channels } };
  },

  build(data) {
    if (!data.peers.length) return element("section", { className: "card" }, emptyPeriod("There are no readings in this period."));
    const signed = (value) => (value > 0 ? "+" : "") + showNumber(value, 3);
    const choose = ({ asset }) => link({ ...address, asset, mode: data.mode, channel: data.channel }, asset === data.asset ? element("b", {}, asset) : asset);
    const about = `The mean of each ${data.step > 3600 ? "day" : "hour"}. The band holds the middle 80% of the ${showCount(data.peers.length)} machines with this model, and orange is their median.`;
    return [
      data.outliers.length && card(
        "These stand out",
        remark("Of all modes and channels, each machine's furthest move against its peers in this period."),
        table([
          ["Asset", ({ asset, mode, channel }) => link({ ...address, asset, mode, channel }, asset)],
          ["Level", ({ mode, channel }) => `${channel} in ${mode}`],
          ["Moved by", ({ change }) => signed(change), "number"],
          ["Times the spread", ({ spreads }) => showNumber(spreads, 2), "number"],
        ], data.outliers, "outliers"),
      ),
      card(`${data.channel} in mode ${data.mode}`, element("p", { className: "muted" }, about), levelCharts.node),
      card(
        "Its peers",
        element("p", { className: "muted" }, "The one that has moved most against the others comes first. Weather moves all alike, and wear moves one."),
        table([
          ["Asset", choose],
          ["Level", (peer) => showNumber(peer.level, 4), "number"],
          ["From the median", (peer) => signed(peer.from_peers), "number"],
          ["Moved by", (peer) => signed(peer.change), "number"],
        ], data.peers.slice(0, PEERS_SHOWN), "peers"),
      ),
    ];
  },

  draw({ asset, times, step, low, median, high, peers }) {
    if (!peers.length) return;
    const own = peers.find((peer) => peer.asset === asset)?.levels ?? times.map(() => null);
    const series = { times, low: own, bandLow: low, bandHigh: high, weight: 2, others: [{ name: "median", times, low: median, color: "expected" }] };
    levelCharts.show({ view: timeView(times[0] - step / 2, times.at(-1) + step / 2), panels: [{ name: asset, series }] });
  },
};
