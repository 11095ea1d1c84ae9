// Draws each figure from the data inside it, and lets the reader zoom and pan.

const TIME = JSON.parse(document.getElementById("time-axis").textContent);
const timeView = new View(TIME.start, TIME.end);
const RIGHT_PX = 14, TOP_PX = 5, LETTER_PX = 6.4, LANE_PX = 19; // a letter is 11 px high
const LEAST_DRAG_PX = 5; // less is a click
const LEAST_TRACK_M = 0.05, LEAST_PAD = 1e-4; // an axis needs some length

function unpacked(figure) {
  const { plot, arrays } = JSON.parse(figure.querySelector("script").textContent);
  const floats = (text) => new Float32Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const decoded = arrays.map(floats);
  for (const part of [...plot.series, ...plot.lanes]) {
    for (const key in part) if (part[key]?.array >= 0) part[key] = decoded[part[key].array];
  }
  return plot;
}

/** What all figures share: a frame with ticks, a legend, and the pointer. */
class Figure {
  constructor(node, plot, view) {
    Object.assign(this, { node, plot, view, svg: element(node, "svg", { role: "img" }) });
    this.svg.setAttribute("aria-label", plot.title);
    this.overTime = view === timeView && plot.kind !== "track";
    view.listeners.push(() => this.invalidate());
    new ResizeObserver(() => this.invalidate()).observe(this.svg);
    addEventListener("scroll", () => this.stale && this.invalidate());
    addEventListener("resize", () => this.stale && this.invalidate());
    addEventListener("beforeprint", () => this.draw());
    this.listen();
  }

  /** Draws once a frame, however many events ask for it, and only when it is on the screen. */
  invalidate() {
    this.stale = true;
    this.pending ||= requestAnimationFrame(() => {
      const { top, bottom } = this.svg.getBoundingClientRect();
      this.pending = 0;
      this.stale = bottom < 0 || top > innerHeight;
      if (!this.stale) this.draw();
    });
  }

  legend(label, colour) {
    const entry = this.node.querySelector("figcaption").appendChild(document.createElement("span"));
    return Object.assign(entry, { className: colour, textContent: label });
  }

  /** Clears the figure, and measures the room that is left for the marks. */
  clear() {
    const { width, height } = this.svg.getBoundingClientRect();
    this.left = this.overTime ? timeLeftPx : 58;
    this.width = Math.max(width - this.left - RIGHT_PX, 1);
    this.height = Math.max(height - TOP_PX - (this.overTime ? 18 : 32), 1);
    this.svg.replaceChildren();
    this.marks = element(this.svg, "svg", { x: this.left, y: TOP_PX, width: this.width, height: this.height });
  }

  /** Draws the axes over these ranges, in which a logarithmic axis counts decades. */
  frame(xs, ys) {
    const { log, wraps_from: wrapsFrom } = this.plot;
    const across = (value) => ((value - xs[0]) / (xs[1] - xs[0])) * this.width;
    const up = (value) => ((ys[1] - value) / (ys[1] - ys[0])) * this.height;
    const logarithm = (value) => Math.log10(Math.max(value, 1e-30));
    this.x = log.includes("x") ? (value) => across(logarithm(value)) : across;
    this.y = log.includes("y") ? (value) => up(logarithm(value)) : up;
    const ticks = (axis, range, most, isAngle) =>
      log.includes(axis)
        ? logTicks(...range, most).map((tick) => 10 ** tick)
        : linearTicks(...range, most, isAngle);
    let grid = "";
    for (const tick of ticks("x", xs, this.width / 70, false)) {
      grid += `M${this.x(tick)} 0V${this.height}`;
      const text = plain(tick) + (this.overTime ? " s" : "");
      this.label("x-tick", this.x(tick), this.height + 13, "middle", text);
    }
    for (const tick of ys ? ticks("y", ys, Math.min(this.height / 22, 10), wrapsFrom !== null) : []) {
      grid += `M0 ${this.y(tick)}H${this.width}`;
      this.label("y-tick", -5, this.y(tick) + 4, "end", plain(this.wrapped(tick)));
    }
    path(this.marks, "grid", grid);
    if (!this.overTime) this.label("", this.width / 2, this.height + 27, "middle", this.plot.x);
  }

  wrapped(value) {
    const from = this.plot.wraps_from;
    return from === null ? value : Number((value - 360 * Math.floor((value - from) / 360)).toFixed(8));
  }

  label(style, x, y, anchor, text) {
    const place = { class: style, x: this.left + x, y: TOP_PX + y, "text-anchor": anchor };
    element(this.svg, "text", place, text);
  }

  finish() {
    this.cursor = path(this.marks, "cursor", "");
    this.choice = path(this.marks, "shade black", "");
  }

  /** Where the pointer is, as shares of the frame from its left and from its top. */
  shares(event) {
    const { left, top } = this.svg.getBoundingClientRect();
    return [(event.clientX - left - this.left) / this.width, (event.clientY - top - TOP_PX) / this.height];
  }

  listen() {
    let start = null, last = null;
    const on = (name, handle) => this.svg.addEventListener(name, handle, { passive: false });
    const pans = (event) => event.shiftKey || this.plot.kind === "track";
    const within = (share) => Math.min(Math.max(share, 0), 1);
    const chosen = (event) => [start[0], this.shares(event)[0]].map(within).sort((a, b) => a - b);
    const release = () => {
      start = null;
      this.choice.setAttribute("d", "");
    };
    on("pointerdown", (event) => {
      if (event.button !== 0) return;
      start = last = this.shares(event);
      this.svg.setPointerCapture(event.pointerId);
    });
    on("pointermove", (event) => {
      const now = this.shares(event);
      if (start && pans(event)) {
        this.pan(last[0] - now[0], last[1] - now[1]);
        start = now;
      } else if (start) {
        const [from, to] = chosen(event).map((share) => share * this.width);
        this.choice.setAttribute("d", box(from, to, 0, this.height));
      }
      last = now;
      if (this.overTime) point(timeView.from + within(now[0]) * timeView.span);
    });
    on("pointerup", (event) => {
      if (!start) return;
      const [from, to] = chosen(event), { view } = this;
      release();
      if ((to - from) * this.width >= LEAST_DRAG_PX) {
        view.show(view.from + from * view.span, view.from + to * view.span);
      }
    });
    on("pointercancel", release);
    on("pointerleave", () => point(NaN));
    on("dblclick", () => this.reset());
    on("wheel", (event) => {
      // A plain turn of the wheel still scrolls the page. A pinch on a touchpad comes as Ctrl.
      const px = event.deltaMode ? 30 : 1;
      if (event.ctrlKey || event.metaKey) {
        this.zoom(Math.exp(Math.max(Math.min(event.deltaY * px, 50), -50) / 150), ...this.shares(event));
      } else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
        this.pan((event.deltaX * px) / this.width, 0);
      } else return;
      event.preventDefault();
    });
  }

  pan(share) {
    this.view.pan(share);
  }

  zoom(factor, share) {
    this.view.zoom(factor, share);
  }

  reset() {
    this.view.reset();
  }

  /** Marks a time, or none if it is NaN. */
  point(time) {
    this.cursor.setAttribute("d", Number.isNaN(time) ? "" : `M${this.x(time)} 0V${this.height}`);
  }
}

class Chart extends Figure {
  constructor(node, plot) {
    const along = plot.log.includes("x") ? Math.log10 : Number;
    const xs = extent(plot.series.flatMap((series) => Array.from(series.x, along))) ?? [0, 1];
    const pad = plot.log.includes("x") ? 0.3 : 0;
    super(node, plot, plot.x === "time" ? timeView : new View(xs[0] - pad, xs[1] + pad));
    this.along = along;
    const read = plot.series.filter((each) => each.label || ["line", "dots"].includes(each.kind));
    this.entries = read.map((series) => [series, this.legend(series.label, series.colour)]);
    this.hiddenColours = new Set();
    for (const [series, entry] of this.entries) {
      entry.hidden = !series.label;
      entry.addEventListener("click", () => {
        this.hiddenColours[entry.classList.toggle("off") ? "add" : "delete"](series.colour);
        this.invalidate();
      });
    }
  }

  /** The vertical range fits what is in view. */
  range(shown) {
    const isLog = this.plot.log.includes("y");
    if (this.plot.y_range && this.view.isWhole) return this.plot.y_range.map(isLog ? Math.log10 : Number);
    const ends = [this.plot.limit ?? NaN];
    for (const [series, runs] of shown.filter(([series]) => series.scales)) {
      const indices = runs.flat(), values = indices.map((i) => series.y[i]);
      const own = extent(isLog ? values.filter((value) => value > 0) : values);
      if (own) ends.push(...own);
      if (own && series.half) {
        // A few wide sigmas run off the plot, or they would flatten the line.
        const halves = Float32Array.from(indices, (i) => series.half[i]);
        const widest = Math.max((own[1] - own[0]) / 2, 2 * halves.slice().sort()[halves.length >> 1]);
        const reach = (side) => values.map((value, i) => value + side * Math.min(halves[i], widest));
        ends.push(...(extent([...reach(-1), ...reach(1)]) ?? []));
      }
    }
    const [low, high] = extent(isLog ? ends.map(Math.log10) : ends) ?? [0, 1];
    const least = isLog ? (1.1 - (high - low)) / 2 : LEAST_PAD * Math.max(1, Math.abs(high) / 100);
    const pad = Math.max(0.06 * (high - low), least);
    return [low - pad, high + pad];
  }

  draw() {
    this.clear();
    const { from, to } = this.view;
    const wanted = this.plot.series.filter((series) => !this.hiddenColours.has(series.colour));
    const shown = wanted.map((series) => {
      // A line needs its nearest point beyond each end.
      const joined = ["line", "faint", "band", "area"].includes(series.kind) ? 1 : 0;
      const x = (i, step) => this.along(series.x[Number.isFinite(series.x[i + step]) ? i + step : i]);
      return [series, strokes(series, (i) => x(i, joined) >= from && x(i, -joined) <= to)];
    });
    this.frame([from, to], this.range(shown));
    if (this.overTime) {
      const outages = TIME.outages.map(([start, end]) => box(this.x(start), this.x(end), 0, this.height));
      path(this.marks, "shade orange", outages.join(""));
      path(this.marks, "leg", TIME.legs.map((time) => `M${at([this.x(time), 0])}V${this.height}`).join(""));
    }
    if (this.plot.limit !== null) path(this.marks, "red", `M0 ${this.y(this.plot.limit)}H${this.width}`);
    for (const [series, runs] of shown) {
      path(this.marks, `${series.kind} ${series.colour}`, shape(series, runs, this, true));
    }
    this.finish();
  }

  point(time) {
    super.point(time);
    for (const [series, entry] of this.entries) {
      const i = nearest(series.x, time);
      const near = Math.abs(series.x[i] - time) < timeView.span / 20 && !Number.isNaN(series.y[i]);
      entry.textContent = `${series.label} ${near ? plain(this.wrapped(series.y[i]), 5) : ""}`.trim();
      entry.hidden = !entry.textContent;
    }
  }
}

class Timeline extends Figure {
  constructor(node, plot) {
    super(node, plot, timeView);
    this.svg.style.height = `${LANE_PX * plot.lanes.length + TOP_PX + 18}px`;
    this.reading = this.legend("", "black");
    this.reading.hidden = true;
    this.svg.addEventListener("pointermove", (event) => this.read(...this.shares(event)));
    this.svg.addEventListener("pointerleave", () => (this.reading.hidden = true));
  }

  /** Names the span under the pointer, which may be too narrow for its own label. */
  read(across, down) {
    const lane = this.plot.lanes[Math.floor(down * this.plot.lanes.length)];
    const i = lane ? lane.x.findIndex((x) => x > timeView.from + across * timeView.span) - 1 : -1;
    this.reading.hidden = i < 0;
    if (i < 0) return;
    const times = `from ${seconds(lane.x[i])} to ${seconds(lane.x[i + 1])}`;
    this.reading.textContent = `${lane.label}: ${this.plot.states[lane.state[i]][0]} ${times}`;
  }

  draw() {
    this.clear();
    this.frame([timeView.from, timeView.to], null);
    this.plot.lanes.forEach((lane, row) => {
      const top = row * LANE_PX, spans = this.plot.states.map(() => "");
      this.label("lane", -5, top + 13, "end", lane.label);
      lane.state.forEach((state, i) => {
        const [left, right] = [Math.max(this.x(lane.x[i]), 0), Math.min(this.x(lane.x[i + 1]), this.width)];
        const [name, colour] = this.plot.states[state];
        if (right > left) spans[state] += box(left, right, top + 1, top + LANE_PX - 1);
        if (right - left > LETTER_PX * name.length + 6) {
          this.label(`state ${colour}`, (left + right) / 2, top + 13, "middle", name);
        }
      });
      spans.forEach((d, state) => d && path(this.marks, `span ${this.plot.states[state][1]}`, d));
    });
    this.finish();
  }
}

/** To scale. It frames the stretch that the time axis shows, until the reader moves it. */
class Track extends Figure {
  constructor(node, plot) {
    super(node, plot, timeView);
    timeView.listeners.push(() => (this.camera = null));
    plot.series.forEach((series) => this.legend(series.label, series.colour));
  }

  inView(series) {
    return (i) => !series.time || (series.time[i] >= timeView.from && series.time[i] <= timeView.to);
  }

  fitted() {
    const framed = this.plot.series.filter((series) => series.scales);
    const ends = (axis, keep) =>
      extent(framed.flatMap((series) => strokes(series, keep(series)).flat().map((i) => series[axis][i])));
    const [east, north] = ["x", "y"].map(
      (axis) => ends(axis, this.inView) ?? ends(axis, () => () => true) ?? [0, 0],
    );
    const spans = [(east[1] - east[0]) / this.width, (north[1] - north[0]) / this.height];
    const metresPerPx = 1.15 * Math.max(...spans, LEAST_TRACK_M / this.height);
    return { east: (east[0] + east[1]) / 2, north: (north[0] + north[1]) / 2, metresPerPx };
  }

  draw() {
    this.clear();
    const { east, north, metresPerPx } = (this.seen = this.camera ?? this.fitted());
    const around = (middle, px) => [middle - (px * metresPerPx) / 2, middle + (px * metresPerPx) / 2];
    this.frame(around(east, this.width), around(north, this.height));
    for (const series of this.plot.series) {
      const style = `${series.kind} ${series.colour}`;
      if (series.time && !timeView.isWhole) {
        path(this.marks, `${style} elsewhen`, shape(series, strokes(series, () => true), this, false));
      }
      path(this.marks, style, shape(series, strokes(series, this.inView(series)), this, false));
    }
    this.finish();
  }

  pan(right, down) {
    const { east, north, metresPerPx } = this.camera ?? this.seen;
    const [eastward, southward] = [right * this.width * metresPerPx, down * this.height * metresPerPx];
    this.camera = { east: east + eastward, north: north - southward, metresPerPx };
    this.invalidate();
  }

  zoom(factor, right, down) {
    const scale = (this.camera ?? this.seen).metresPerPx * factor;
    if (scale < 1e-6 || scale > 1e6) return;
    this.pan((right - 0.5) * (1 - factor), (down - 0.5) * (1 - factor));
    this.camera.metresPerPx = scale;
  }

  reset() {
    this.camera = null;
    this.invalidate();
  }

  point(time) {
    const places = this.plot.series.filter((series) => series.time).map((series) => {
      const i = nearest(series.time, time);
      return [this.x(series.x[i]), this.y(series.y[i])];
    });
    this.cursor.setAttribute("d", places.filter(([x]) => !Number.isNaN(x)).map((each) => `M${at(each)}h0`).join(""));
  }
}

function seconds(time) {
  return `${time.toFixed(Math.min(Math.max(3 - Math.floor(Math.log10(timeView.span)), 0), 3))} s`;
}

/** Marks one moment in every plot, and gives its stamp, by which it can be found in the recording. */
function point(time) {
  let text = `Showing ${seconds(timeView.from)} to ${seconds(timeView.to)}`;
  if (!Number.isNaN(time)) {
    const [stamp, start] = TIME.passes.find(([, , end]) => time <= end) ?? TIME.passes.at(-1);
    text += `. At ${seconds(time)}, the stamp is ${(stamp + time - start).toFixed(3)}`;
  }
  document.querySelector("nav output").textContent = text;
  for (const figure of figures) if (figure.view === timeView && figure.cursor) figure.point(time);
}

const KINDS = { chart: Chart, timeline: Timeline, track: Track };
const figures = Array.from(document.querySelectorAll("figure"), (node) => {
  const plot = unpacked(node);
  return new KINDS[plot.kind](node, plot);
});
const laneNames = figures.flatMap((figure) => figure.plot.lanes.map((lane) => lane.label));
const timeLeftPx = Math.max(58, ...laneNames.map((name) => LETTER_PX * name.length + 8));

const MOVES = {
  in: () => timeView.zoom(0.5),
  out: () => timeView.zoom(2),
  earlier: () => timeView.pan(-0.5),
  later: () => timeView.pan(0.5),
  whole: () => timeView.reset(),
  span: ({ from, to }) => {
    const margin = Math.max((to - from) / 2, 5); // what led up to it matters as much
    timeView.show(from - margin, Number(to) + margin);
  },
};
for (const button of document.querySelectorAll("button")) {
  button.addEventListener("click", () => MOVES[button.dataset.move](button.dataset));
}
timeView.listeners.push(() => point(NaN));
point(NaN);
figures.forEach((figure) => figure.draw());
