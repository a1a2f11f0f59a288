// One Plotly chart. Names from the user's file stay in the page's own HTML and never come here.

// So many of a band's outermost corners are flares, which get this share of the readings' height.
const [FLARE_SHARE, FLARE_ROOM] = [0.05, 0.2];
const pageStyle = getComputedStyle(document.body);
const colour = (name) => pageStyle.getPropertyValue(`--${name}`).trim();
const MARGIN = { l: 58, r: 14, t: 6, b: 38 };
const NUMBERED_EVENTS = 10;
const CROWD = 100;

// Enough decimals to tell apart readings that lie within `span` of each other.
function readable(value, span) {
  if (!Number.isFinite(value)) return "none";
  const decimals = Math.max(3 - Math.floor(Math.log10(Math.min(span, Math.abs(value)) || 1)), 0);
  if (decimals > 10 || Math.abs(value) >= 1e15) return value.toExponential(4);
  return value.toLocaleString("en", { maximumFractionDigits: decimals });
}

// Small changes on a large level are drawn as distances from a round number, to keep labels short.
function valueScale(low, high) {
  const unit = 10 ** Math.ceil(Math.log10(high - low) + 1);
  const base = Math.abs(low) > 1e4 * (high - low) ? Math.round(low / unit) * unit : 0;
  const note = base ? `add ${readable(base, unit)} to the axis` : "";
  return { place: (value) => value - base, note, ticks: {} };
}

// Linear up to `limit`, logarithmic beyond it.
function scoreScale(limit, low, high) {
  const place = (score) => {
    const size = Math.abs(score) / limit;
    return Math.sign(score) * (size <= 1 ? size : 1 + Math.log10(size));
  };
  const room = (place(high) - place(low)) / 6;
  const ticks = [0];
  for (let tick = 10 ** Math.floor(Math.log10(limit)); tick <= Math.max(high, -low); tick *= 10) {
    if (place(tick) - place(ticks.at(-1)) >= room) ticks.push(-tick, tick);
  }
  const label = (tick) => (Math.abs(tick) < 1e5 ? readable(tick, Infinity) : tick.toExponential(0));
  const note = "logarithmic beyond the threshold";
  return { place, note, ticks: { tickvals: ticks.map(place), ticktext: ticks.map(label) } };
}

// Plotly would shift numbers on a date axis into the browser's time zone, but leaves text alone.
const axisValue = (report, x) => (report.isTime ? new Date(Math.round(x)).toISOString().slice(0, -1) : x);
const AXIS = {
  gridcolor: colour("grid"), zeroline: false, separatethousands: true, ticklabelstandoff: 3,
};
const FONT = { family: pageStyle.fontFamily, size: 11, color: colour("muted") };

function timeAxis(report, view, width) {
  return {
    ...AXIS, type: report.isTime ? "date" : "linear", range: view.map((x) => axisValue(report, x)),
    linecolor: colour("rule"), tickangle: 0, nticks: Math.ceil(width / 90), exponentformat: "none",
  };
}

class Chart {
  constructor(figure, report, { onZoom, onReset, onEvent }) {
    Object.assign(this, { figure, report, onZoom, onReset, onEvent });
    this.number = Number(figure.dataset.track);
    this.isScore = this.number === 0;
    this.isWear = figure.closest("#wear") !== null;
    this.hasBand = !this.isScore && !this.isWear;
    // The level that the line is read against, if there is one.
    this.reference = this.isScore ? report.threshold : this.isWear ? 0 : null;
    this.plot = figure.querySelector(".plot");
  }

  get track() {
    return (this.unpacked ??= unpackAll(this.report.tracks[this.number]));
  }

  get name() {
    return this.figure.querySelector("bdi").textContent;
  }

  toAxis = (x) => axisValue(this.report, x);
  fromAxis = (x) => (this.report.isTime ? this.plot._fullLayout.xaxis.r2l(x) : x);

  draw(view, chosen) {
    const { clientWidth: width, clientHeight: height } = this.plot;
    const state = [...view, chosen, width, height].join();
    if (state === this.state || !width) return;
    const isNew = !this.state;
    this.state = state;

    const { track, report: { events, partners } } = this;
    const pixels = width - MARGIN.l - MARGIN.r;
    const columns = pixelColumns(track, view, pixels);
    const points = outline(track, columns);
    const band = this.hasBand ? bandShapes(track, columns) : [];
    const belongs = (rank) => this.isScore || events.track[rank] === this.number;
    const marked = eventsInView(events, view, pixels, belongs);
    // One dead sensor among many does not silence the score.
    const spared = (rank) => this.isScore && events.silent[rank] && this.report.overview;
    const takesPart = (rank) => !spared(rank) && (belongs(rank) || partners[rank]?.includes(this.number));
    const shaded = eventsInView(events, view, pixels, takesPart);

    const [low, high] = this.verticalExtent(view, points, band);
    const limit = this.isScore && high > 8 * this.report.linearLimit && this.report.linearLimit;
    const scale = limit ? scoreScale(limit, low, high) : valueScale(low, high);
    const [bottom, top] = [scale.place(low), scale.place(high)];
    const range = [bottom - 0.06 * (top - bottom), top + 0.08 * (top - bottom)];
    this.figure.querySelector("output").textContent = scale.note;

    const traces = [
      ...this.eventSpans(shaded, view, pixels, range),
      ...(this.hasBand ? this.bandTraces(band, points, pixels, scale) : []),
      this.valueTrace(points, pixels, scale, high - low),
      this.eventMarkers(marked, chosen, scale, (view[1] - view[0]) / pixels),
    ];
    const layout = this.layout(view, { range, ...scale.ticks }, width, height);
    layout.shapes = [...this.chosenShape(chosen, view, pixels), ...this.referenceShape(scale)];
    Plotly.react(this.plot, traces, layout, {
      displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false,
    });
    if (isNew) this.listen();
  }

  listen() {
    this.plot.on("plotly_relayout", (change) => {
      const edges = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
      if (edges.includes(undefined)) return;
      this.state = "zoomed";
      this.onZoom(edges.map(this.fromAxis));
    });
    this.plot.on("plotly_doubleclick", this.onReset);
    this.plot.on("plotly_click", ({ points: [point] }) => {
      if (point?.data.name === "events") this.onEvent(point.customdata);
    });
  }

  // A band that flares far beyond the readings is cut off, so that it cannot flatten them.
  verticalExtent([from, to], points, band) {
    const { x, value } = this.track;
    const values = points.filter((i) => from <= x[i] && x[i] <= to).map((i) => value[i]);
    let [low, high] = extent([...values, this.reference ?? NaN]);
    if (low > high) return [0, 1];
    const reach = high - low || Infinity;
    const edges = Float64Array.from(band.flat(), ([, y]) => y).sort();
    const flares = Math.floor(FLARE_SHARE * edges.length);
    const room = (mostly, ever) =>
      Math.max(0, Math.min(mostly, reach), Math.min(ever, FLARE_ROOM * reach));
    if (edges.length) {
      [low, high] = [
        low - room(low - edges[flares], low - edges[0]),
        high + room(edges.at(-1 - flares) - high, edges.at(-1) - high),
      ];
    }
    const padding = high > low ? 0 : Math.abs(low) / 10 || 1;
    return [low - padding, high + padding];
  }

  filled(name, shapes, fillcolor) {
    const corners = shapes.flatMap((shape) => [...shape, shape[0], null]);
    return {
      name, fillcolor, fill: "toself", mode: "none", hoverinfo: "skip",
      x: corners.map((corner) => corner && this.toAxis(corner[0])),
      y: corners.map((corner) => corner && corner[1]),
    };
  }

  bandTraces(band, points, pixels, { place }) {
    const shapes = band.map((shape) => shape.map(([x, y]) => [x, place(y)]));
    const sparse = points.length < pixels / 2 ? points : [];
    const expected = {
      name: "expected", mode: "lines", hoverinfo: "skip",
      x: sparse.map((i) => this.toAxis(this.track.x[i])),
      y: sparse.map((i) => place(this.track.expected[i])),
      line: { color: colour("expected"), width: 1 },
    };
    return [this.filled("band", shapes, colour("band")), expected];
  }

  valueTrace(points, pixels, { place }, span) {
    const { x, value, lower, expected, upper } = this.track;
    const show = (number) => readable(number, span);
    const describe = (i) => (this.isScore
      ? `score <b>${show(value[i])}</b>`
      : `<b>${show(value[i])}</b>` + (!this.hasBand || Number.isNaN(expected[i]) ? ""
        : `<br>expected ${show(expected[i])} (${show(lower[i])} to ${show(upper[i])})`));
    const color = colour(this.isScore ? "score" : "value");
    const isAlone = (i) => !Number.isFinite(value[i - 1]) && !Number.isFinite(value[i + 1]);
    const hasDot = points.map((i) => points.length < pixels / 12 || isAlone(i));
    return {
      name: "value", mode: hasDot.includes(true) ? "lines+markers" : "lines",
      x: points.map((i) => this.toAxis(x[i])),
      y: points.map((i) => place(value[i])),
      text: points.map(describe), hovertemplate: "%{x}<br>%{text}<extra></extra>",
      line: { color, width: points.length > pixels ? 0.9 : 1.4, simplify: false },
      marker: { color, size: hasDot.map((dot) => (dot ? 4 : 0)), opacity: 1, line: { width: 0 } },
    };
  }

  // An event's extent, widened so that a single row still shows.
  span(rank, [from, to], pixels) {
    const padding = Math.max(this.report.step / 2, (to - from) / pixels);
    return [this.report.events.start[rank] - padding, this.report.events.end[rank] + padding];
  }

  eventSpans(shaded, view, pixels, [bottom, top]) {
    // A crowd of brief events would tint the whole chart; their markers are enough.
    const shortest = shaded.length > CROWD ? (4 * (view[1] - view[0])) / pixels : 0;
    const boxes = (silent) => shaded.filter((rank) => this.report.events.silent[rank] === silent)
      .map((rank) => this.span(rank, view, pixels))
      .filter(([start, end]) => end - start >= shortest)
      .map(([start, end]) => [[start, bottom], [start, top], [end, top], [end, bottom]]);
    return [
      this.filled("spans", boxes(0), `${colour("alert")}19`),
      this.filled("silences", boxes(1), colour("silence")),
    ];
  }

  eventMarkers(marked, chosen, { place }, perPixel) {
    const { peak, alert, score, height } = this.report.events;
    const weakestFirst = [...marked].reverse();
    const each = (describe) => weakestFirst.map(describe);
    const tint = (rank) => colour(alert[rank] ? "alert" : "quiet");
    const numbered = [];
    for (const rank of this.isScore ? [] : marked) {
      const hasRoom = numbered.every((other) => Math.abs(peak[other] - peak[rank]) > 16 * perPixel);
      if (rank === chosen || (rank < NUMBERED_EVENTS && hasRoom)) numbered.push(rank);
    }
    const size = marked.length > CROWD ? 6 : 8;
    return {
      name: "events", mode: "markers+text", customdata: weakestFirst, cliponaxis: false,
      x: each((rank) => this.toAxis(peak[rank])),
      y: each((rank) => place((this.isScore ? score : height)[rank])),
      text: each((rank) => (numbered.includes(rank) ? `<b>${rank + 1}</b>` : "")),
      textposition: "middle right", textfont: { size: 12, color: each(tint) },
      hovertext: each((rank) => `<b>Event ${rank + 1}</b>, score ${readable(score[rank], Infinity)}`),
      hovertemplate: "%{x}<br>%{hovertext}<extra></extra>",
      marker: {
        size: each((rank) => (rank === chosen ? 12 : size)), opacity: 1,
        color: each((rank) => (alert[rank] ? tint(rank) : "#fff")),
        line: { width: size / 5, color: each((rank) => (alert[rank] ? "#fff" : tint(rank))) },
      },
    };
  }

  chosenShape(chosen, view, pixels) {
    if (chosen === null) return [];
    const [x0, x1] = this.span(chosen, view, pixels).map(this.toAxis);
    return [{
      type: "rect", layer: "below", x0, x1, yref: "paper", y0: 0, y1: 1,
      fillcolor: colour("chosen"), line: { width: 0 },
    }];
  }

  referenceShape({ place }) {
    if (this.reference === null) return [];
    const y = place(this.reference);
    return [{
      type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y,
      line: { color: colour(this.isScore ? "alert" : "expected"), width: 1.2, dash: "5px,4px" },
    }];
  }

  layout(view, vertical, width, height) {
    return {
      width, height, margin: MARGIN, showlegend: false, hovermode: "closest", hoverdistance: 40,
      // On a touch screen a drag must scroll the page; the buttons zoom.
      dragmode: this.isWear || matchMedia("(pointer: coarse)").matches ? false : "zoom",
      font: FONT,
      hoverlabel: {
        bgcolor: colour("ink"), bordercolor: colour("ink"), align: "left",
        font: { family: pageStyle.fontFamily, color: "#fff", size: 12 },
      },
      xaxis: timeAxis(this.report, view, width),
      yaxis: { ...AXIS, fixedrange: true, nticks: 6, exponentformat: "e", minexponent: 5, ...vertical },
    };
  }
}
