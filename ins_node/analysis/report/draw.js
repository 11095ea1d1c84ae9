// Marks as SVG. Text only ever goes in as text, so nothing in a recording can become markup.

const FAR_PX = 1e6; // browsers misdraw coordinates far beyond this

function element(parent, name, attributes = {}, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.textContent = text;
  return parent.appendChild(made);
}

function path(parent, style, d) {
  return element(parent, "path", { class: style, d });
}

function at([x, y]) {
  const near = (value) => Math.max(Math.min(value, FAR_PX), -FAR_PX).toFixed(1);
  return `${near(x)} ${near(y)}`;
}

function box(left, right, top, bottom) {
  const width = Math.max(right - left, 1.5); // the briefest event still shows
  return `M${at([left, top])}H${Math.min(left + width, FAR_PX)}V${bottom}H${Math.max(left, -FAR_PX)}Z`;
}

/** Runs of indices between the gaps, of those that `keep` takes. */
function strokes(series, keep) {
  const runs = [[]];
  for (let i = 0; i < series.x.length; i++) {
    if (Number.isFinite(series.x[i] + series.y[i]) && keep(i)) runs.at(-1).push(i);
    else if (runs.at(-1).length) runs.push([]);
  }
  return runs.filter((run) => run.length);
}

/** For points in order of x: of each column of pixels, only the highest and the lowest show. */
function outline(points) {
  const kept = [];
  for (let first = 0, next = 0; first < points.length; first = next) {
    let [low, high] = [first, first];
    const column = Math.floor(points[first][0]);
    for (; next < points.length && Math.floor(points[next][0]) === column; next++) {
      if (points[next][1] < points[low][1]) low = next;
      if (points[next][1] > points[high][1]) high = next;
    }
    for (const i of new Set([Math.min(low, high), Math.max(low, high)])) kept.push(points[i]);
  }
  return kept;
}

/** The path of some strokes of a series. `frame` turns values into pixels. */
function shape(series, runs, frame, inOrder) {
  const points = (run, side = 0) =>
    run.map((i) => [frame.x(series.x[i]), frame.y(series.y[i] + (side && side * series.half[i]))]);
  const joined = (each) => (inOrder ? outline(each) : each).map(at).join("L");
  const dot = ([x, y]) => `M${at([Math.round(x), Math.round(y)])}h0`;
  if (series.kind === "dots" || series.kind === "marks") {
    return [...new Set(points(runs.flat()).map(dot))].join("");
  }
  const drawn = {
    band: (run) => `M${joined(points(run, 1))}L${joined(points(run, -1).reverse())}Z`,
    area: (run) => `M${points(run)[0][0]} ${frame.height}L${points(run).map(at)}V${frame.height}Z`,
    floor: (run) => points(run).map(([x]) => dot([x, frame.height - 3])).join(""),
    ring: (run) => `M${at(points(run)[0])}m-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0`,
  }[series.kind];
  return runs.map(drawn ?? ((run) => `M${joined(points(run))}h0`)).join("");
}
