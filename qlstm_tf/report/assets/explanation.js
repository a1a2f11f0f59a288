// A chosen event: a table of the channels that take part, with their charts and their peers' first.

const LIFTED_PARTS = 4;

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

class Explanation {
  constructor(panel, report, chartOf) {
    Object.assign(this, { element: panel, report, chartOf, lifted: [] });
  }

  // `entry` is the event's button in the list. Those too weak to be listed have no explanation.
  show(rank, entry) {
    this.lift([]);
    const parts = this.report.parts[rank];
    this.element.hidden = !parts?.rows.length;
    if (this.element.hidden) return;

    const { rows, more } = parts;
    const peersOf = (track) => this.report.peers[track] ?? [];
    const name = (track) => this.chartOf(track).name;
    const told = entry.querySelector(".account bdi") ?? entry.querySelector(".what bdi");
    this.element.querySelector("p").replaceChildren(
      element("b", `Event ${rank + 1}`), " · ", told.cloneNode(true),
      ...(entry.querySelector(".ongoing") ? [" · ongoing at the last row"] : []),
    );
    const line = (...cells) => element("tr", ...cells.map((cell) => element("td", element("bdi", cell))));
    this.element.querySelector("tbody").replaceChildren(
      ...rows.map(([track, observed, expected, share]) => line(
        name(track), observed, expected, share === null ? "" : `${share}%`,
        peersOf(track).map(name).join(", ") || "its own past",
      )),
      ...(more ? [line(`and ${more} more`)] : []),
    );
    this.element.classList.toggle("no-peers", rows.every(([track]) => !peersOf(track).length));

    const [[blamed]] = rows;
    this.lift([
      ...rows.slice(0, LIFTED_PARTS).map(([track]) => [track, `in event ${rank + 1}`]),
      ...peersOf(blamed).map((track) => [track, `a peer of ${name(blamed)}`]),
    ]);
  }

  // Move these charts to the top, each with its reason, and put the last ones back.
  lift(reasons) {
    for (const figure of this.lifted) {
      figure.style.order = "";
      figure.querySelector("mark").textContent = "";
    }
    this.lifted = [];
    for (const [track, reason] of reasons) {
      const { figure } = this.chartOf(track);
      if (this.lifted.includes(figure)) continue;
      figure.style.order = this.lifted.push(figure) - reasons.length - 1;
      figure.querySelector("mark").textContent = reason;
      figure.hidden = false;
    }
  }
}
