"use strict";
// Unpacking the embedded numbers, and cutting them down to what one view can show.

const ARRAYS = {
  u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, f4: Float32Array, f8: Float64Array,
};

function unpack({ kind, offset, step, data }) {
  const text = atob(data);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float64Array(new ARRAYS[kind](bytes.buffer)).map((value) => offset + step * value);
}

function unpackAll(columns) {
  return Object.fromEntries(Object.entries(columns).map(([name, data]) => [name, unpack(data)]));
}

function firstAtOrAfter(sorted, value) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return [low, high];
}

// The usual distance between the points that were kept around `x`.
function spacingNear(track, x) {
  const middle = firstAtOrAfter(track.x, x);
  const near = track.x.slice(Math.max(middle - 20, 0), middle + 20);
  const steps = near.slice(1).map((next, i) => next - near[i]).sort();
  return steps[steps.length >> 1] ?? 0;
}

// The points of `track` in `view`, grouped by pixel column; a line break is a group of its own.
function pixelColumns(track, [from, to], pixels) {
  const first = Math.max(firstAtOrAfter(track.x, from) - 1, 0);
  const last = Math.min(firstAtOrAfter(track.x, to), track.x.length - 1);
  const columns = [];
  let previous = NaN;
  for (let i = first; i <= last; i++) {
    const pixel = Math.floor(((track.x[i] - from) / (to - from)) * pixels);
    const column = Number.isNaN(track.value[i]) ? NaN : pixel;
    if (column === previous) columns.at(-1).push(i);
    else columns.push([i]);
    previous = column;
  }
  return columns;
}

// Each column's lowest and highest point, so that no peak is lost.
function outline(track, columns) {
  return columns.flatMap((column) => {
    let [low, high] = [column[0], column[0]];
    for (const i of column) {
      if (track.value[i] < track.value[low]) low = i;
      if (track.value[i] > track.value[high]) high = i;
    }
    return low === high ? [low] : [Math.min(low, high), Math.max(low, high)];
  });
}

// The band as closed shapes, one for each unbroken stretch; a column takes its widest extent.
function bandShapes(track, columns) {
  const stretches = [[]];
  for (const column of columns) {
    const lower = extent(column.map((i) => track.lower[i]))[0];
    const upper = extent(column.map((i) => track.upper[i]))[1];
    if (Number.isFinite(lower + upper)) stretches.at(-1).push([track.x[column[0]], lower, upper]);
    else if (stretches.at(-1).length) stretches.push([]);
  }
  return stretches.filter((stretch) => stretch.length).map((stretch) => [
    ...stretch.map(([x, , upper]) => [x, upper]),
    ...stretch.map(([x, lower]) => [x, lower]).reverse(),
  ]);
}

// The events in `view`, strongest first, without those that a stronger one would hide.
function eventsInView(events, [from, to], pixels, belongs) {
  const taken = new Set();
  const chosen = [];
  for (let rank = 0; rank < events.peak.length; rank++) {
    if (events.end[rank] < from || events.start[rank] > to || !belongs(rank)) continue;
    const column = Math.floor(((events.peak[rank] - from) / (to - from)) * (pixels / 4));
    const place = `${column} ${events.alert[rank]}`;
    const isLong = events.end[rank] - events.start[rank] > (4 * (to - from)) / pixels;
    if (!taken.has(place) || isLong) chosen.push(rank);
    taken.add(place);
  }
  return chosen;
}
