
// All that the reader has chosen is in the address, so a reload, a link and Back show the same.

let address = {};

function readAddress() {
  address = Object.fromEntries(new URLSearchParams(location.search));
  try {
    // Links of the first release end in #ASSET.
    if (location.hash) address.asset ??= decodeURIComponent(location.hash.slice(1));
  } catch {
    address.asset ??= location.hash.slice(1);
  }
}

function visit(href, { replace = false } = {}) {
  const before = address;
  history[replace ? "replaceState" : "pushState"](null, "", href);
  readAddress();
  if (before.view !== address.view || before.alarm !== address.alarm) window.scrollTo(0, 0);
  return refresh();
}

const change = (changes, options) => visit(withQuery("", { ...address, ...changes }), options);
const link = (query, ...text) => element("a", { href: withQuery("", query) }, ...text);
const assetLink = (asset) => link({ asset }, asset);
const isPlainClick = (event) => !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey || event.button);

/** A number of the address, or undefined if it is absent or makes no sense. */
function numberInAddress(key, least, most) {
  const value = Number(address[key] || NaN);
  return value >= least && value <= most ? value : undefined;
}

document.addEventListener("click", (event) => {
  const href = event.target.closest("a")?.getAttribute("href");
  if (!href?.startsWith("?") || event.defaultPrevented || !isPlainClick(event)) return;
  event.preventDefault();
  visit(href);
});
window.addEventListener("popstate", () => {
  readAddress();
  refresh();
});
