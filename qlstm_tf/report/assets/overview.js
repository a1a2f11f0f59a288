// Channels against time. It always spans the whole series, and frames the part that is in view.

const NO_SCORE = 0;
const SILENT = 2;
const NARROWEST_FAULT = 3; // pixels

class Overview {
  constructor(section, report, { onPick, onName }) {
    Object.assign(this, { section, report }, report.overview);
    this.cells = this.cells.map(unpack);
    this.rows = [...section.querySelectorAll(".map li")];
    const pointed = section.querySelector("#pointed");
    const hint = pointed.textContent;
    this.rows.forEach((row, line) => {
      const canvas = row.querySelector("canvas");
      const track = this.tracks[line];
      const perPixel = () => (this.span[1] - this.span[0]) / canvas.clientWidth;
      const moment = ({ offsetX }) => this.span[0] + offsetX * perPixel();
      row.querySelector("button").addEventListener("click", () => onName(track));
      canvas.addEventListener("click", (click) => onPick(track, moment(click), 6 * perPixel()));
      canvas.addEventListener("mousemove", (move) => {
        pointed.textContent = `${row.textContent} · ${this.label(moment(move), perPixel())}`;
      });
    });
    section.querySelector(".map").addEventListener("mouseleave", () => (pointed.textContent = hint));
  }

  label(x, perPixel) {
    if (!this.report.isTime) return readable(x, 1000 * perPixel);
    return axisValue(this.report, x).replace("T", " ").slice(0, perPixel < 60_000 ? 19 : 16);
  }

  nameAll() {
    for (const row of this.rows) row.classList.remove("thin");
    this.section.querySelector("#more-names").remove();
  }

  draw(view) {
    const [from, to] = view.map((x) => (x - this.span[0]) / (this.span[1] - this.span[0]));
    const frame = this.section.querySelector("#in-view");
    frame.hidden = to - from > 0.99 || to < 0 || from > 1;
    frame.style.setProperty("--from", Math.max(from, 0));
    frame.style.setProperty("--to", Math.min(to, 1));

    const { clientWidth: width } = this.rows[0].querySelector("canvas");
    if (width === this.width || !width) return;
    this.width = width;
    this.rows.forEach((row, line) => this.paint(row.querySelector("canvas"), this.cells[line]));
    this.drawAxis();
  }

  // The strongest cells are painted last and widened, so that one row of a year still shows.
  paint(canvas, cells) {
    Object.assign(canvas, { width: Math.round(this.width * devicePixelRatio), height: 1 });
    const pen = canvas.getContext("2d");
    const edge = (column) => Math.round((column * canvas.width) / cells.length);
    for (const column of [...cells.keys()].sort((a, b) => cells[a] - cells[b])) {
      const cell = cells[column];
      if (cell === NO_SCORE) continue;
      const isFlagged = cell === SILENT || cell > SILENT + 2;
      const own = edge(column + 1) - edge(column);
      const width = Math.max(own, isFlagged ? Math.round(NARROWEST_FAULT * devicePixelRatio) : 1);
      pen.fillStyle = this.colours[cell];
      pen.fillRect(edge(column) - ((width - own) >> 1), 0, width, 1);
    }
  }

  drawAxis() {
    const axis = this.section.querySelector(".axis");
    const outer = axis.getBoundingClientRect();
    const inner = this.rows[0].querySelector("canvas").getBoundingClientRect();
    Plotly.react(axis, [], {
      width: outer.width, height: outer.height, font: FONT,
      margin: { l: inner.left - outer.left, r: outer.right - inner.right, t: 0, b: outer.height - 2 },
      xaxis: { ...timeAxis(this.report, this.span, this.width), showgrid: false, showline: false },
      yaxis: { visible: false }, minreducedheight: 2,
    }, { staticPlot: true });
  }
}
