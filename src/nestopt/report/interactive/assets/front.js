// The front of a trade-off, with a person's own limits and the designs that stay within them.

import { makeChart } from "./charts.js";
import { byId, element, refill, shorten } from "./dom.js";
import { chooseOnClick, dotLegend, dotOptions } from "./dots.js";
import { Limit, LimitLine, LimitSlider } from "./limits.js";
import { choose, columnsOfKind, designName, onChange, rowsWithRole, view } from "./view.js";

/** One for each objective, and then for each quantity that the study itself limits. */
let limits = [];
let sliders = [];

function findLimits() {
  const hasFront = view.designs.is_front && rowsWithRole("chosen").length > 0;
  byId("front").hidden = !hasFront;
  limits = hasFront ? columnsOfKind("objective", "limit").map((column) => new Limit(column)) : [];
  // The sliders outlast an update, since one may be in a person's hand.
  if (sliders.length !== limits.length) {
    sliders = limits.map(() => new LimitSlider());
    byId("front-sliders").replaceChildren(...sliders.map((slider) => slider.element));
  }
}

function listedDesign(row) {
  const id = view.designs.ids[row];
  const figures = limits.map(({ column }) => `${column.title}: ${column.texts[row]}`);
  const button = element(
    "button",
    { type: "button", id: `on-front-${id}`, ariaPressed: id === view.chosenId },
    shorten(designName(row), 200),
    element("small", {}, figures.join(" · ")),
  );
  button.addEventListener("click", () => choose(row));
  return element("li", {}, button);
}

function showWithinLimits() {
  for (const [index, slider] of sliders.entries()) {
    slider.show(limits[index]);
  }
  const front = rowsWithRole("chosen");
  const within = view.matching.filter((row) => view.designs.roles[row] === "chosen");
  const verb = within.length === 1 ? "is" : "are";
  const count = `${within.length} of the ${front.length} on the front ${verb} within your limits`;
  if (byId("front-count").textContent !== count) {
    byId("front-count").textContent = count;
  }
  refill(byId("front-list"), within.map(listedDesign));
}

function spanning(axis, { span }) {
  const axisLabel = { ...axis.axisLabel, showMinLabel: false, showMaxLabel: false };
  return { ...axis, min: span.low, max: span.high, axisLabel };
}

/** Keep the front up to date. */
export function startFront() {
  const { chart, redraw } = makeChart(byId("front-chart"), () => {
    const [x, y] = limits;
    const options = dotOptions(x.column, y.column);
    options.xAxis = spanning(options.xAxis, x);
    options.yAxis = spanning(options.yAxis, y);
    chart.setOption(options, { notMerge: true });
    upright.show(x, y);
    level.show(y, x);
    byId("front-legend").replaceChildren(...dotLegend(x.column, y.column));
  });
  const upright = new LimitLine(chart, true);
  const level = new LimitLine(chart, false);
  chooseOnClick(chart);
  onChange(["designs"], findLimits);
  onChange(["designs", "filters", "choice"], showWithinLimits);
  onChange(["designs", "filters", "choice"], redraw);
}
