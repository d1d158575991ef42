// A person's own limit on a quantity of a trade-off, which a slider and a line on the chart both
// set. It is one end of the filter on that column: the high one if less is better, or else the low.

import { roundSpan, tidy } from "./charts.js";
import { element, spellNumber } from "./dom.js";
import { rowsWithRole, setFilter, view } from "./view.js";

const LIMIT_STEPS = 50;

export class Limit {
  /** Make the limit on a column, which can move across the front and today's design. */
  constructor(column) {
    const rows = [...rowsWithRole("chosen"), ...rowsWithRole("today")];
    const values = rows.map((row) => column.values[row]).filter(Number.isFinite);
    const held = values.length > 0 ? values : [0];
    const room = (Math.max(...held) - Math.min(...held)) / 12;
    const ends = [Math.min(...held) - room, Math.max(...held) + room];
    this.column = column;
    this.span = roundSpan(ends, LIMIT_STEPS);
    this.isUpper = column.sign > 0;
  }

  get #filter() {
    return view.filters.get(this.column.key) ?? { low: -Infinity, high: Infinity };
  }

  /** Its value, which is infinite while it is not set. */
  get value() {
    return this.isUpper ? this.#filter.high : this.#filter.low;
  }

  /** Where it is shown. One that is not set waits at the loose end of its span. */
  get position() {
    return Math.min(Math.max(this.value, this.span.low), this.span.high);
  }

  get words() {
    const way = this.isUpper ? "at most" : "at least";
    return Number.isFinite(this.value) ? `${way} ${spellNumber(this.value)}` : "no limit";
  }

  /** Set it to the nearest step. At the loose end of its span, it is taken away. */
  moveTo(position) {
    const { low, high, step } = this.span;
    const value = tidy(Math.round(Math.min(Math.max(position, low), high) / step) * step);
    const end = this.isUpper
      ? { high: value < high ? value : Infinity }
      : { low: value > low ? value : -Infinity };
    setFilter(this.column.key, { ...this.#filter, ...end });
  }
}

/** A slider, by which the keyboard sets a limit. */
export class LimitSlider {
  constructor() {
    this.title = element("span");
    this.words = element("b", { ariaHidden: true });
    this.input = element("input", { type: "range" });
    this.input.addEventListener("input", () => this.limit.moveTo(this.input.valueAsNumber));
    this.element = element("label", {}, this.title, this.words, this.input);
  }

  show(limit) {
    const { low, high, step } = limit.span;
    this.limit = limit;
    this.title.textContent = limit.column.title;
    this.words.textContent = limit.words;
    Object.assign(this.input, { min: low, max: high, step, ariaValueText: limit.words });
    this.input.value = limit.position;
  }
}

/** A line over a chart, by which a pointer sets a limit. What lies beyond it is shaded. */
export class LimitLine {
  /** `isUpright` is for the limit on the axis that runs across. */
  constructor(chart, isUpright) {
    this.chart = chart;
    this.isUpright = isUpright;
    this.axis = isUpright ? { xAxisIndex: 0 } : { yAxisIndex: 0 };
    this.shade = element("div", { className: "beyond" });
    this.line = element("div", { className: `limit-line ${isUpright ? "upright" : "level"}` });
    this.line.addEventListener("pointerdown", (event) => {
      event.preventDefault();
      this.line.setPointerCapture(event.pointerId);
    });
    this.line.addEventListener("pointermove", (event) => this.#drag(event));
    chart.getDom().after(this.shade, this.line);
  }

  #drag(event) {
    if (this.line.hasPointerCapture(event.pointerId)) {
      const box = this.chart.getDom().getBoundingClientRect();
      const pixel = this.isUpright ? event.clientX - box.left : event.clientY - box.top;
      this.limit.moveTo(this.chart.convertFromPixel(this.axis, pixel));
    }
  }

  /** Place it for a limit, along the whole span of the limit on the `other` axis. */
  show(limit, other) {
    this.limit = limit;
    const looseEnd = limit.isUpper ? limit.span.high : limit.span.low;
    this.#place(this.line, limit.position, limit.position, other.span);
    this.#place(this.shade, limit.position, looseEnd, other.span);
  }

  /** Lay an element over the part of the chart between two values of this line's axis. */
  #place(box, from, to, { low, high }) {
    const corner = (own, other) =>
      this.chart.convertToPixel({ gridIndex: 0 }, this.isUpright ? [own, other] : [other, own]);
    const [x1, y1] = corner(from, low);
    const [x2, y2] = corner(to, high);
    box.style.left = `${Math.min(x1, x2)}px`;
    box.style.top = `${Math.min(y1, y2)}px`;
    box.style.width = `${Math.abs(x2 - x1)}px`;
    box.style.height = `${Math.abs(y2 - y1)}px`;
  }
}
