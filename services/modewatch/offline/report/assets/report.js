// Starts the page.

const CLOSE_UP_SAMPLES = 45;

const data = loadData();
const timeline = new Timeline(document.getElementById("timeline"), data);

new EntryList(document.getElementById("entries"), data, ({ from, to }) => {
  const margin = Math.max(CLOSE_UP_SAMPLES * data.period, (to - from) / 4);
  timeline.show(from - margin, to + margin);
  timeline.section.scrollIntoView();
  timeline.section.focus({ preventScroll: true });
});

const [firstTime, lastTime] = [data.start, data.end - data.period].map((time) => data.clock.show(time));
document.getElementById("span").textContent = `${firstTime} to ${lastTime}${data.clock.dated ? ` ${data.clock.zone}` : ""}`;

for (const swatch of document.querySelectorAll("[data-mode], [data-undecided]")) {
  swatch.classList.add(modeColor(swatch.dataset.mode ?? null, data.modeNames));
}
