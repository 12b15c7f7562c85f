
// What the views of a period share. A report is { period, filters, ask, build }, and may have `draw`.
// Its `keeps` may say for how many milliseconds an answer serves. One that took long serves longer.

const REPORT_MS = 15_000;
const PERIODS = [
  ["day", "Last 24 hours"], ["week", "Last 7 days"], ["month", "Last 30 days"], ["weeks", "Last 8 weeks"],
  ["this-month", "This month"], ["last-month", "Last month"], ["all", "All that is kept"], ["custom", "From … to …"],
];
const PERIOD_DAYS = { day: 1, week: 7, month: 30, weeks: 56 };

let lastReport = { href: null };

function periodName(report) {
  return PERIODS.some(([name]) => name === address.period) ? address.period : report.period;
}

/** Months are those of the browser's zone. */
function periodTimes(name) {
  const today = new Date(setting.now * 1000);
  const month = (step) => new Date(today.getFullYear(), today.getMonth() + step) / 1000;
  const now = Math.floor(setting.now) + 1;
  if (name in PERIOD_DAYS) return { from: now - PERIOD_DAYS[name] * DAY, to: now };
  if (name === "this-month") return { from: month(0), to: now };
  if (name === "last-month") return { from: month(-1), to: month(0) };
  return name === "custom" ? { from: numberInAddress("from", -1e11, 1e11), to: numberInAddress("to", -1e11, 1e11) } : {};
}

function reportView(report, title) {
  return {
    node: "report-view",
    pause: () => 2000,

    async ask({ anew }) {
      const status = await ask("page/status");
      Object.assign(setting, status);
      if (anew || lastReport.href !== location.href || Date.now() - lastReport.at > Math.max(report.keeps?.(lastReport.data) ?? REPORT_MS, 5 * lastReport.took)) {
        const began = Date.now();
        const asked = { href: location.href, period: periodTimes(periodName(report)) };
        byId("report").ariaBusy = lastReport.href !== location.href;
        try {
          asked.data = await report.ask(asked.period);
        } catch (error) {
          if (!(error instanceof Refusal) || error.status === 401) throw error;
          asked.error = error.message;
        }
        return { status, ...(lastReport = { ...asked, at: Date.now(), took: Date.now() - began }) };
      }
      return { status, ...lastReport };
    },

    show({ period, data, error }) {
      showPeriodPicker(periodName(report), period);
      fill(byId("report-filters"), [address, data?.choices], () => report.filters(data));
      fill(byId("report"), [address, data, error], () => (
        error ? element("section", { className: "card" }, emptyNote(error)) : report.build(data, period)
      ));
      byId("report").ariaBusy = false;
      if (!error) report.draw?.(data);
      return [title];
    },
  };
}

function showPeriodPicker(name, period) {
  fill(byId("period"), name, () => PERIODS.map(([value, text]) => element("option", { value, selected: value === name }, text)));
  byId("period").onchange = ({ target: { value } }) => change({ period: value, from: "", to: "", ...(value === "custom" && period) });
  for (const key of ["from", "to"]) {
    byId(`${key}-label`).hidden = name !== "custom";
    if (document.activeElement !== byId(key)) byId(key).value = period[key] > 0 ? localValue(period[key]) : "";
    byId(key).onchange = ({ target }) => change({ [key]: new Date(target.value) / 1000 || "" }, { replace: true });
  }
}

/** A list that reaches the present also takes what a clock that runs ahead has dated later. */
const openEnded = (period) => (period.to > setting.now ? { from: period.from } : period);
const askPatiently = (route, query) => ask(route, query, { patience: 12 * PATIENCE_MS });

/** While the history is down, the alarms that are up and the latest actions are still known. */
async function askOrRecall(route, query, key) {
  try {
    return { rows: await askPatiently(route, query), isWhole: setting.has_store };
  } catch (error) {
    if (error.status !== 503) throw error;
    return { rows: (await ask("page/recent", query))[key], isWhole: false };
  }
}

/** A recording that was fed keeps its own times, which may lie before any period but the whole. */
function emptyPeriod(text) {
  return emptyNote(text, ...(address.period !== "all" ? [" ", link({ ...address, period: "all" }, "See all that is kept.")] : []));
}

/** A filter that a link has set, as a button that takes it off. */
function filterChip(key) {
  return address[key] && element("button", { ariaLabel: `Show every ${key}`, onclick: () => change({ [key]: "" }) }, `${address[key]} ✕`);
}
