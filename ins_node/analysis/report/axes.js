// Axes: what part of one is in view, where its ticks go, and how numbers read.
"use strict";

const MOST_ZOOM = 1e6; // about where single precision ends

/** The part of an axis that is in view. All the plots over time share one. */
class View {
  constructor(least, greatest) {
    this.whole = least < greatest ? [least, greatest] : [least - 1, least + 1];
    [this.from, this.to] = this.whole;
    this.listeners = [];
  }

  get span() {
    return this.to - this.from;
  }

  get isWhole() {
    return this.from <= this.whole[0] && this.to >= this.whole[1];
  }

  show(from, to) {
    const [least, greatest] = this.whole;
    const span = Math.max(to - from, (greatest - least) / MOST_ZOOM);
    this.from = Math.max(Math.min(from, greatest - span), least);
    this.to = span < greatest - least ? this.from + span : greatest;
    this.listeners.forEach((listener) => listener());
  }

  reset() {
    this.show(...this.whole);
  }

  pan(share) {
    this.show(this.from + share * this.span, this.to + share * this.span);
  }

  /** `share` says which point across the view stays where it is. */
  zoom(factor, share = 0.5) {
    const from = this.from + share * this.span * (1 - factor);
    this.show(from, from + factor * this.span);
  }
}

function plain(value, digits = 8) {
  const size = Math.abs(value);
  if (size >= 1e9 || (size > 0 && size < 1e-6)) return value.toExponential(2);
  return String(Number(value.toPrecision(digits)));
}

function linearTicks(from, to, most, isAngle = false) {
  const least = (to - from) / Math.max(most, 1);
  const decade = 10 ** Math.floor(Math.log10(least));
  const steps = isAngle && least > 20 ? [30, 45, 90, 180] : [1, 2, 5, 10].map((n) => n * decade);
  const step = steps.find((each) => each >= least) ?? 360;
  const first = Math.ceil(from / step);
  const count = Math.floor(to / step) - first + 1;
  return Array.from({ length: count }, (_, i) => (first + i) * step);
}

/** The ends and the ticks are logarithms. */
function logTicks(from, to, most) {
  const within = to - from < most / 3 ? [1, 2, 5] : [1];
  const stride = Math.ceil((to - from) / (most + 1));
  const ticks = [];
  for (let decade = Math.floor(from / stride) * stride; decade <= to; decade += stride) {
    ticks.push(...within.map((n) => decade + Math.log10(n)));
  }
  return ticks.filter((tick) => tick >= from && tick <= to);
}

/** The least and the greatest of those values that are finite, or null. */
function extent(values) {
  let [least, greatest] = [Infinity, -Infinity];
  for (const value of values.filter(Number.isFinite)) {
    least = Math.min(least, value);
    greatest = Math.max(greatest, value);
  }
  return least <= greatest ? [least, greatest] : null;
}

/** The index of the value nearest to `wanted`, or -1. */
function nearest(values, wanted) {
  let [best, least] = [-1, Infinity];
  for (let i = 0; i < values.length; i++) {
    const apart = Math.abs(values[i] - wanted);
    if (apart < least) [best, least] = [i, apart];
  }
  return best;
}
