// The view that all charts share, and what clicks and printing do to it.

const report = JSON.parse(document.getElementById("data").textContent);
report.events = unpackAll(report.events);
const entries = [...document.querySelectorAll("#events li button")];
const nearScreen = new Set();
let view;
let chosen = null;

const charts = [...document.querySelectorAll("figure")].map(
  (figure) => new Chart(figure, report, { onZoom: show, onReset: reset, onEvent: goToEvent }),
);
const chartOf = (track) => charts.find(({ number }) => number === track);
const overview = report.overview
  && new Overview(document.getElementById("overview"), report, { onPick: goToMoment, onName: openChannel });
const explanation = new Explanation(document.getElementById("explanation"), report, chartOf);

// Wear shows only over the whole series, so its charts do not follow the view.
function draw(chart) {
  if (chart.isWear) chart.draw(padded(report.home), null);
  else chart.draw(view, chosen);
}

// With hundreds of channels, only the charts in sight are worth drawing.
function redraw() {
  for (const chart of charts) {
    if (nearScreen.has(chart.figure)) draw(chart);
  }
  overview?.draw(view);
}

function padded([from, to]) {
  const padding = Math.max((to - from) / 100, report.step);
  return [from - padding, to + padding];
}

function show([from, to]) {
  const [first, last] = padded(report.limits);
  const width = Math.min(Math.max(to - from, 4 * report.step), last - first);
  const start = Math.min(Math.max((from + to - width) / 2, first), last - width);
  view = [start, start + width];
  redraw();
}

function move(shift, zoom) {
  const width = view[1] - view[0];
  const centre = view[0] + width * (0.5 + shift);
  show([centre - (width * zoom) / 2, centre + (width * zoom) / 2]);
}

function choose(rank) {
  entries[chosen]?.removeAttribute("aria-current");
  entries[rank]?.setAttribute("aria-current", "true");
  chosen = rank;
  explanation.show(rank, entries[rank]);
}

function reset() {
  choose(null);
  show(padded(report.home));
}

function openChannel(track) {
  const { figure } = chartOf(track);
  figure.hidden = false;
  figure.scrollIntoView({ block: "nearest" });
  nearScreen.add(figure);
  redraw();
}

// Go to the channel's strongest event within `reach` of `x`, or else just to that time.
function goToMoment(track, x, reach) {
  const { start, end, track: blamed } = report.events;
  const rank = start.findIndex((from, rank) => from - reach <= x && x <= end[rank] + reach
    && (blamed[rank] === track || report.partners[rank]?.includes(track)));
  const context = Math.max(5 * reach, 100 * report.step);
  if (rank < 0) choose(null);
  else goToEvent(rank);
  if (rank < 0 || end[rank] - start[rank] > context) show([x - context, x + context]);
  if (blamed[rank] !== track || explanation.element.hidden) openChannel(track);
}

function goToEvent(rank) {
  const { start, end, track } = report.events;
  choose(rank);
  const list = document.getElementById("events");
  if (entries[rank]) {
    if (entries[rank].parentElement.hidden) document.getElementById("more-events").click();
    const offset = entries[rank].getBoundingClientRect().top - list.getBoundingClientRect().top;
    if (offset < 50 || offset > list.clientHeight - 80) list.scrollTop += offset - list.clientHeight / 2;
  }
  // The blamed channel may be one of those that the page leaves out; its track is then the score.
  const chart = chartOf(track[rank]);
  const step = Math.max(report.step, spacingNear(chart.track, start[rank]) / 4);
  const context = Math.max(end[rank] - start[rank], 100 * step);
  show([start[rank] - context, end[rank] + context]);
  openChannel(chart.number);
  explanation.element.scrollIntoView();
}

function reveal(selector, ...obsolete) {
  for (const element of document.querySelectorAll(selector)) element.hidden = false;
  for (const id of obsolete) document.getElementById(id).remove();
}

const actions = {
  earlier: () => move(-0.5, 1),
  later: () => move(0.5, 1),
  "zoom-in": () => move(0, 0.4),
  "zoom-out": () => move(0, 2.5),
  reset,
  "more-channels": () => reveal("#charts figure", "more-channels", "unprinted-channels"),
  "more-wear": () => reveal("#wear figure", "more-wear", "unprinted-wear"),
  "more-names": () => overview.nameAll(),
  "more-events": () => reveal("#events li", "more-events", "unprinted-events"),
};
for (const [id, action] of Object.entries(actions)) {
  document.getElementById(id)?.addEventListener("click", action);
}
entries.forEach((entry, rank) => entry.addEventListener("click", () => goToEvent(rank)));

const watcher = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) {
    if (isIntersecting) nearScreen.add(target);
    else nearScreen.delete(target);
  }
  redraw();
}, { rootMargin: "400px" });
for (const { figure } of charts) {
  watcher.observe(figure);
  if (!figure.hidden) nearScreen.add(figure);
}
new ResizeObserver(redraw).observe(document.getElementById("charts"));

addEventListener("beforeprint", () => {
  document.body.classList.add("printing");
  charts.forEach(draw);
  overview?.draw(view);
});
addEventListener("afterprint", () => document.body.classList.remove("printing"));
reset();
