// The signal viewer. It draws what viewer.py packs, and takes the place of the still charts.
"use strict";

const SHORTEST_S = 30;
const AROUND_A_MARK_S = 300;
const SCALE_REACH_S = 150; // A waveform is scaled with its surroundings, so a pause looks flat.
const TICKS_S = [5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const LEFT = 32, RIGHT = 2, CAPTION = 24, TRACK = 11, AXIS = 24; // in CSS pixels
const HEIGHTS = { probability: 30, breath: 64, oxygen: 84, heart: 70, ecg: 64 };

const byId = id => document.getElementById(id);
const night = JSON.parse(byId("night-data").textContent);
const canvas = byId("signals"), overview = byId("overview");
const view = { start: 0, span: night.duration_s, row: night.rows.find(row => row.marks.length) };
let chosen = null, cursorX = null, pending = false;

// The data

function bytesOf(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

/** Gives a lane its `values`, and the `lows` and `highs` of its blocks. */
function unpack(lane) {
  const codes = bytesOf(lane.codes);
  lane.lows = new Float32Array(bytesOf(lane.lows).buffer);
  lane.highs = new Float32Array(bytesOf(lane.highs).buffer);
  lane.values = new Float32Array(codes.length);
  for (let block = 0, i = 0; i < codes.length; block++) {
    const low = lane.lows[block], step = (lane.highs[block] - low) / (night.lost_code - 1);
    for (const end = i + lane.block; i < end; i++) {
      lane.values[i] = codes[i] === night.lost_code ? NaN : low + step * codes[i];
    }
  }
}

/** Gives each row and lane its `top` and `height`, and returns the canvas's height. */
function layOut() {
  let y = 0;
  for (const strip of [...night.rows, ...night.lanes]) {
    strip.top = y + CAPTION;
    strip.height = strip.tracks ? TRACK * Math.max(1, strip.tracks.length) : HEIGHTS[strip.kind];
    y = strip.top + strip.height;
  }
  return y + AXIS;
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const plotWidth = () => canvas.clientWidth - LEFT - RIGHT;
const xOf = seconds => LEFT + (seconds - view.start) / view.span * plotWidth();
const secondsAt = x => view.start + (x - LEFT) / plotWidth() * view.span;
const inView = mark => mark.end_s >= view.start && mark.start_s <= view.start + view.span;

function moment(seconds, exact) {
  const whole = Math.floor(night.first_s + seconds + 1e-6);
  const two = number => String(Math.floor(number)).padStart(2, "0");
  const hours = night.has_clock ? two(whole / 3600 % 24) : Math.floor(whole / 3600);
  return `${hours}:${two(whole / 60 % 60)}` + (exact ? `:${two(whole % 60)}` : "");
}

function length(seconds) {
  if (seconds < 119.5) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

// Drawing

/** A cleared context that is sharp on a dense screen, with `colour(name)` from the style sheet. */
function contextOf(element) {
  const density = devicePixelRatio, style = getComputedStyle(element);
  element.width = Math.round(element.clientWidth * density);
  element.height = Math.round(element.clientHeight * density);
  const pen = element.getContext("2d");
  pen.scale(density, density);
  pen.font = `12px ${style.fontFamily}`;
  pen.lineJoin = "round";
  pen.colour = name => style.getPropertyValue(`--${name}`);
  return pen;
}

function box(pen, colour, x, y, width, height, opacity = 1) {
  pen.globalAlpha = opacity;
  pen.fillStyle = pen.colour(colour);
  pen.fillRect(x, y, width, height);
  pen.globalAlpha = 1;
}

function band(pen, colour, mark, y, height, opacity) {
  const x = xOf(mark.start_s);
  box(pen, colour, x, y, Math.max(1, xOf(mark.end_s) - x), height, opacity);
}

function write(pen, text, x, y, align = "left", colour = "soft", room = undefined) {
  pen.textAlign = align;
  pen.fillStyle = pen.colour(colour);
  pen.fillText(text, x, y, room);
}

function draw() {
  pending = false;
  const pen = contextOf(canvas), width = plotWidth(), bottom = canvas.clientHeight - AXIS;
  if (width <= 0) return;
  drawTicks(pen, bottom);
  for (const lane of night.lanes) {
    for (const [share, text] of lane.levels) {
      box(pen, "rule", LEFT, lane.top + Math.round(share * lane.height), width, 1);
      write(pen, text, LEFT - 6, lane.top + share * lane.height + 4, "right");
    }
  }
  pen.save();
  pen.beginPath();
  pen.rect(LEFT, 0, width, bottom);
  pen.clip();
  for (const row of night.rows) drawRow(pen, row);
  for (const lane of night.lanes) drawLane(pen, lane);
  if (chosen) {
    const x = xOf(chosen.start_s), top = view.row.top - 2;
    pen.strokeStyle = pen.colour(chosen.style);
    pen.strokeRect(x, top, xOf(chosen.end_s) - x, bottom - top - 0.5);
  }
  if (cursorX !== null) box(pen, "soft", cursorX, CAPTION, 1, bottom - CAPTION, 0.6);
  pen.restore();
  for (const strip of [...night.rows, ...night.lanes]) {
    const note = readOut(strip), room = width - (note ? pen.measureText(note).width + 12 : 0);
    write(pen, strip.title, LEFT, strip.top - 7, "left", "soft", room);
    write(pen, note, LEFT + width, strip.top - 7, "right", "ink");
  }
  drawOverview();
}

function drawTicks(pen, bottom) {
  const step = TICKS_S.find(each => each / view.span * plotWidth() >= (each < 60 ? 72 : 56));
  if (!step) return;
  const first = Math.ceil((night.first_s + view.start) / step) * step - night.first_s;
  for (let seconds = first; seconds <= view.start + view.span; seconds += step) {
    const x = Math.round(xOf(seconds)), text = moment(seconds, step < 60);
    for (const lane of night.lanes) box(pen, "rule", x, lane.top, 1, lane.height);
    box(pen, "rule", x, bottom, 1, 5);
    const half = pen.measureText(text).width / 2;
    if (x + half <= canvas.clientWidth) write(pen, text, x, bottom + 18, "center");
  }
}

function drawRow(pen, row) {
  box(pen, "rule", LEFT, row.top, plotWidth(), row.height, 0.4);
  for (const mark of row.marks.filter(inView)) {
    band(pen, mark.style, mark, row.top + TRACK * row.tracks.indexOf(mark.style), TRACK);
  }
}

function drawLane(pen, lane) {
  // From afar, the marks would shade the whole lane.
  const shade = clamp(0.26 - view.span / plotWidth() / 50, 0, 0.2);
  if (view.row && shade && lane.kind !== "probability") {
    for (const mark of view.row.marks.filter(inView)) {
      band(pen, mark.style, mark, lane.top, lane.height, shade);
    }
  }
  for (const gap of lane.left_out.filter(inView)) {
    band(pen, "unusable", gap, lane.top, lane.height, 0.25);
  }
  const [low, high] = lane.range ?? waveformRange(lane);
  const y = value => lane.top + lane.height * clamp((high - value) / (high - low || 1), 0, 1);
  const ink = { heart: "heart", ecg: "ink" }[lane.kind] ?? "sensor";
  const perColumn = view.span * lane.fs / plotWidth();
  if (lane.kind === "probability") drawMinutes(pen, lane, y);
  else if (perColumn <= 2) drawLine(pen, lane, y, ink);
  else if (!lane.range && perColumn >= lane.block) drawBlocks(pen, lane, y, ink);
  else drawColumns(pen, lane, y, ink);
}

/** The indices, of a series with `perSecond` values a second, that fall between two times. */
function indices(series, perSecond, from, to) {
  const first = Math.max(0, Math.floor(from * perSecond));
  return [first, Math.min(series.length, Math.ceil(to * perSecond))];
}

/** What most blocks near the view span. A few large movements are cut off. */
function waveformRange(lane) {
  const from = view.start - SCALE_REACH_S, to = view.start + view.span + SCALE_REACH_S;
  const near = indices(lane.lows, lane.fs / lane.block, from, to);
  const [lows, highs] = [lane.lows, lane.highs].map(
    ends => ends.slice(...near).filter(Number.isFinite).sort()
  );
  const spared = Math.floor(lows.length * 0.05);
  const low = lows[spared], high = highs[highs.length - 1 - spared];
  return [low - 0.15 * (high - low), high + 0.15 * (high - low)];
}

function drawMinutes(pen, lane, y) {
  const [first, end] = indices(lane.values, lane.fs, view.start, view.start + view.span);
  for (let minute = first; minute < end; minute++) {
    const top = Math.min(y(lane.values[minute]), y(0) - 1);
    const x = Math.round(xOf(60 * minute)), width = Math.round(xOf(60 * minute + 60)) - x;
    const colour = night.labels[minute] === "A" ? "apnea-tint" : "normal";
    box(pen, colour, x, top, Math.max(1, width), y(0) - top);
  }
}

function drawLine(pen, lane, y, ink) {
  const [first, end] = indices(lane.values, lane.fs, view.start - 1, view.start + view.span + 2);
  pen.beginPath();
  for (let i = first; i < end; i++) {
    const joined = i > first && !Number.isNaN(lane.values[i - 1]);
    pen[joined ? "lineTo" : "moveTo"](xOf(i / lane.fs + lane.first_s), y(lane.values[i]));
  }
  pen.strokeStyle = pen.colour(ink);
  pen.lineWidth = lane.kind === "ecg" ? 0.8 : 1.3;
  pen.stroke();
}

/** Each column of pixels runs from its lowest value to its highest, so no dip is lost. */
function drawColumns(pen, lane, y, ink) {
  pen.fillStyle = pen.colour(ink);
  const width = plotWidth(), step = view.span / width;
  for (let column = 0; column < width; column++) {
    const from = view.start + column * step;
    const [first, end] = indices(lane.values, lane.fs, from, from + step);
    let low = Infinity, high = -Infinity;
    for (let i = first; i < end; i++) {
      if (lane.values[i] < low) low = lane.values[i];
      if (lane.values[i] > high) high = lane.values[i];
    }
    if (low <= high) pen.fillRect(LEFT + column, y(high) - 0.5, 1, y(low) - y(high) + 1);
  }
}

/** A waveform from afar: each column's whole range, and darker its quietest block. */
function drawBlocks(pen, lane, y, ink) {
  pen.fillStyle = pen.colour(ink);
  const width = plotWidth(), step = view.span / width, { lows, highs } = lane;
  for (let column = 0; column < width; column++) {
    const from = view.start + column * step;
    const [first, end] = indices(lows, lane.fs / lane.block, from, from + step);
    let low = Infinity, high = -Infinity, quietest = -1;
    for (let i = first; i < end; i++) {
      if (Number.isNaN(lows[i])) continue;
      low = Math.min(low, lows[i]);
      high = Math.max(high, highs[i]);
      if (quietest < 0 || highs[i] - lows[i] < highs[quietest] - lows[quietest]) quietest = i;
    }
    if (quietest < 0) continue;
    for (const [top, bottom] of [[high, low], [highs[quietest], lows[quietest]]]) {
      pen.globalAlpha = top === high && bottom === low ? 0.25 : 0.6;
      pen.fillRect(LEFT + column, y(top) - 0.5, 1, y(bottom) - y(top) + 1);
    }
  }
  pen.globalAlpha = 1;
}

function drawOverview() {
  const pen = contextOf(overview), width = overview.clientWidth, height = overview.clientHeight;
  const scale = width / night.duration_s;
  box(pen, "rule", 0, 5, width, height - 10, 0.6);
  for (const mark of view.row?.marks ?? []) {
    const size = Math.max(0.7, (mark.end_s - mark.start_s) * scale);
    box(pen, mark.style, mark.start_s * scale, 5, size, height - 10);
  }
  const size = Math.max(6, view.span * scale);
  const x = clamp((view.start + view.span / 2) * scale - size / 2, 0, width - size);
  pen.strokeStyle = pen.colour("ink");
  pen.lineWidth = 2;
  pen.strokeRect(x + 1, 1, size - 2, height - 2);
}

/** What lies under the mouse: the time, a value, or why the signal was left out there. */
function readOut(strip) {
  if (cursorX === null) return "";
  const seconds = secondsAt(cursorX);
  if (strip.tracks) return strip === night.rows[0] ? moment(seconds, true) : "";
  const gap = strip.left_out.find(each => each.start_s <= seconds && seconds < each.end_s);
  if (gap) return `left out: ${gap.text}`;
  const value = strip.range && strip.values[Math.floor(seconds * strip.fs)];
  return Number.isFinite(value) ? String(Math.round(value)) : "";
}

// Moving about

function redraw() {
  if (!pending) requestAnimationFrame(draw);
  pending = true;
}

function show(start, span) {
  view.span = clamp(span, SHORTEST_S, night.duration_s);
  view.start = clamp(start, 0, night.duration_s - view.span);
  if (chosen && !inView(chosen)) choose(null);
  const [from, to] = [0, view.span].map(at => moment(view.start + at, view.span < 600));
  byId("shown").textContent = `${from} to ${to} (${length(view.span)})`;
  redraw();
}

/** Keeps the time at `x` where it is. Without `x`, keeps the chosen mark or the middle. */
function zoom(factor, x) {
  const span = clamp(view.span * factor, SHORTEST_S, night.duration_s);
  const middle = chosen ? (chosen.start_s + chosen.end_s) / 2 : view.start + view.span / 2;
  const fixed = x === undefined ? middle : secondsAt(x);
  show(fixed - (fixed - view.start) * span / view.span, span);
}

const pan = pixels => show(view.start + pixels / plotWidth() * view.span, view.span);

function choose(mark) {
  chosen = mark;
  const { name, marks } = view.row;
  byId("chosen").textContent = mark
    ? `${name} ${marks.indexOf(mark) + 1} of ${marks.length}, at ${moment(mark.start_s, true)}: ${mark.text}`
    : "";
}

function goTo(mark) {
  choose(mark);
  const close = Math.min(AROUND_A_MARK_S, plotWidth() / 2);
  const wanted = view.span > 2 * AROUND_A_MARK_S ? close : view.span;
  const span = Math.max(wanted, 1.3 * (mark.end_s - mark.start_s));
  show((mark.start_s + mark.end_s - span) / 2, span);
}

/** The mark after (1) or before (-1) the chosen one, or else the view's middle. Ends wrap round. */
function step(direction) {
  if (!view.row) return;
  const marks = view.row.marks;
  let index = marks.indexOf(chosen) + direction;
  if (!chosen) {
    const from = view.span === night.duration_s ? 0 : view.start + view.span / 2;
    index = marks.filter(mark => mark.start_s < from).length + Math.min(0, direction);
  }
  goTo(marks.at(index % marks.length));
}

/** Chooses the mark nearest to a click: of the row that was hit, or else of the one in use. */
function pick(x, y) {
  const hit = night.rows.find(row => y >= row.top - CAPTION && y <= row.top + row.height);
  const row = hit ?? view.row, reach = hit ? 12 : 0;
  const away = mark => Math.max(xOf(mark.start_s) - x, x - xOf(mark.end_s), 0);
  const [mark] = (row?.marks ?? []).filter(each => away(each) <= reach).sort((a, b) => away(a) - away(b));
  if (!mark) return;
  view.row = row;
  if (hit) return goTo(mark);
  choose(mark);
  redraw();
}

const ACTIONS = {
  previous: () => step(-1),
  next: () => step(1),
  in: () => zoom(1 / 2),
  out: () => zoom(2),
  all: () => show(0, night.duration_s),
  earlier: () => pan(-plotWidth() / 4),
  later: () => pan(plotWidth() / 4),
};
const KEYS = {
  p: "previous", n: "next", "+": "in", "=": "in", "-": "out", 0: "all",
  arrowleft: "earlier", arrowright: "later",
};

function listen() {
  for (const button of document.querySelectorAll("#viewer button")) {
    button.onclick = ACTIONS[button.value];
  }
  addEventListener("keydown", event => {
    const action = ACTIONS[KEYS[event.key.toLowerCase()]];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  });
  // A plain wheel scrolls the page. A touchpad's pinch arrives as a wheel with Ctrl.
  canvas.addEventListener("wheel", event => {
    const unit = event.deltaMode ? 30 : 1, sideways = Math.abs(event.deltaX) > Math.abs(event.deltaY);
    if (event.ctrlKey || event.metaKey) zoom(2 ** clamp(event.deltaY * unit / 60, -1, 1), event.offsetX);
    else if (sideways) pan(event.deltaX * unit);
    else return;
    event.preventDefault();
  }, { passive: false });
  canvas.ondblclick = event => zoom(event.shiftKey ? 4 : 1 / 4, event.offsetX);

  const held = new Map(); // where each finger, or the mouse, is
  let dragged = 0;
  canvas.onpointerdown = event => {
    canvas.setPointerCapture(event.pointerId);
    dragged = held.size ? Infinity : 0;
    held.set(event.pointerId, event.offsetX);
  };
  canvas.onpointermove = event => {
    const x = event.offsetX, before = held.get(event.pointerId);
    cursorX = event.pointerType === "mouse" && x >= LEFT ? x : null;
    if (before === undefined) return redraw();
    held.set(event.pointerId, x);
    dragged += Math.abs(x - before);
    const other = [...held].find(([id]) => id !== event.pointerId)?.[1];
    const apart = from => Math.max(20, Math.abs(from - other));
    if (other === undefined) pan(before - x);
    else zoom(apart(before) / apart(x), other);
  };
  canvas.onpointerup = canvas.onpointercancel = event => held.delete(event.pointerId);
  canvas.onpointerleave = () => { cursorX = null; redraw(); };
  canvas.onclick = event => dragged < 5 && pick(event.offsetX, event.offsetY);

  overview.onpointerdown = event => {
    overview.setPointerCapture(event.pointerId);
    if (view.span === night.duration_s) show(0, AROUND_A_MARK_S * 2);
    overview.onpointermove(event);
  };
  overview.onpointermove = event => {
    if (!overview.hasPointerCapture(event.pointerId)) return;
    show(event.offsetX / overview.clientWidth * night.duration_s - view.span / 2, view.span);
  };
  new ResizeObserver(redraw).observe(canvas);
  matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
}

night.lanes.forEach(unpack);
canvas.style.height = `${layOut()}px`;
listen();
document.body.classList.add("viewing");
ACTIONS.all();
