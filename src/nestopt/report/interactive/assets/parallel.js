// Parallel coordinates: an axis for each column and a line for each design. A stretch that is
// brushed along an axis is the filter on that column.

import {
  ROLE_COLOURS,
  baseOptions,
  colour,
  columnAxis,
  isSingledOut,
  makeChart,
  roundStep,
  tidy,
} from "./charts.js";
import { byId, element, refill } from "./dom.js";
import {
  axisColumns,
  axisTitle,
  choose,
  chosenRow,
  columnOf,
  onChange,
  setFilter,
  view,
} from "./view.js";

const FIRST_AXES = 14;
const AXES_BESIDE_THE_SCATTER = 8;
// More lines than this would be slow to draw, and would hide each other.
const MOST_LINES = 300;
const PIXELS_FOR_AN_AXIS = 74;

/** By key, whether a person has turned an axis on or off. */
const axisChoices = new Map();

/** List the axes that are on. At first, the items of a long vector crowd out no variable. */
function parallelColumns() {
  const columns = axisColumns();
  const ofKind = (...kinds) => columns.filter((column) => kinds.includes(column.kind));
  const judged = ofKind("objective", "limit");
  const byNeed = [...judged, ...ofKind("variable"), ...ofKind("item"), ...ofKind("output")];
  const usual = byNeed.slice(0, FIRST_AXES);
  const inOrder = [...judged, ...ofKind("variable", "item"), ...ofKind("output", "count")];
  return inOrder.filter((column) => axisChoices.get(column.key) ?? usual.includes(column));
}

function offerParallelAxes(redraw) {
  const shown = parallelColumns();
  const boxes = axisColumns().map((column, index) => {
    const checked = shown.includes(column);
    const box = element("input", { type: "checkbox", id: `axis-${index}`, checked });
    box.addEventListener("change", () => {
      axisChoices.set(column.key, box.checked);
      redraw();
    });
    return element("label", { className: "check" }, box, axisTitle(column));
  });
  refill(byId("axes-boxes"), boxes);
}

/** Break a title into at most three lines, each as wide as an axis has room for. */
function inShortLines(title) {
  const lines = title.match(/\S.{0,11}(?=\s|$)|\S{1,12}/g) ?? [];
  const ending = lines.length > 3 ? "…" : "";
  return lines.slice(0, 3).join("\n") + ending;
}

/** Give an axis that spans the designs in `rows`. */
function parallelAxis(column, index, rows) {
  const axis = { ...columnAxis(column), id: column.key, dim: index, realtime: false };
  axis.name = inShortLines(axis.name);
  axis.nameTextStyle.lineHeight = 14;
  Object.assign(axis.axisLabel, { textBorderColor: colour("card"), textBorderWidth: 3 });
  axis.splitLine = { show: false };
  const values = rows.map((row) => column.values[row]).filter(Number.isFinite);
  if (axis.type === "value" && values.length > 0) {
    axis.min = Math.min(...values);
    axis.max = Math.max(...values);
    axis.axisLabel.showMinLabel = Number.isInteger(axis.min);
    axis.axisLabel.showMaxLabel = Number.isInteger(axis.max);
  }
  return axis;
}

function lineSeries(id, columns, rows, { color, width, opacity }) {
  return {
    id,
    type: "parallel",
    data: rows.map((row) => ({ row, value: columns.map((column) => column.values[row] ?? "-") })),
    lineStyle: { color, width, opacity },
    activeOpacity: opacity,
    inactiveOpacity: opacity,
    progressive: 0,
  };
}

function parallelOptions(columns) {
  const { roles, ids } = view.designs;
  const drawn = view.matching.slice(0, MOST_LINES);
  const matching = new Set(view.matching);
  const best = [...ids.keys()].slice(0, MOST_LINES);
  const leftOut = best.filter((row) => !matching.has(row));
  const chosen = chosenRow() < 0 ? [] : [chosenRow()];

  const series = [
    lineSeries("left out", columns, leftOut, { color: colour("muted"), width: 1, opacity: 0.12 }),
    lineSeries("choice", columns, chosen, { color: colour("ink"), width: 5, opacity: 1 }),
  ];
  for (const [role, name] of Object.entries(ROLE_COLOURS)) {
    const rows = drawn.filter((row) => roles[row] === role);
    const weight = isSingledOut(role) ? { width: 2.5, opacity: 1 } : { width: 1, opacity: 0.25 };
    series.push(lineSeries(role, columns, rows, { color: colour(name), ...weight }));
  }
  // The designs that are left out count too, so that the axes stay put while a filter is set.
  const inView = [...best, ...drawn, ...chosen];
  return {
    ...baseOptions(),
    parallel: { left: 42, right: 76, top: 56, bottom: 14 },
    parallelAxis: columns.map((column, index) => parallelAxis(column, index, inView)),
    series,
  };
}

/** Give the stretch of an axis that stands for the filter on its column. */
function stretchOf(column, axis) {
  const filter = view.filters.get(column.key);
  if (filter.names) {
    const places = filter.names.map((name) => column.names.indexOf(name));
    return [[Math.min(...places) - 0.25, Math.max(...places) + 0.25]];
  }
  const values = column.values.filter(Number.isFinite);
  const low = Math.max(filter.low, axis.min ?? Math.min(...values));
  const high = Math.min(filter.high, axis.max ?? Math.max(...values));
  return low <= high ? [[low, high]] : [];
}

/** Show each filter as a stretch of its axis. */
function showStretches(chart, axes) {
  const filtered = axes.filter(({ id }) => view.filters.has(id));
  for (const axis of filtered) {
    const intervals = stretchOf(columnOf(axis.id), axis);
    const action = { type: "axisAreaSelect", parallelAxisId: axis.id, intervals };
    chart.dispatchAction(action, { silent: true });
  }
  // ECharts takes the action for a brush stroke, which it need not draw. An update draws it.
  if (filtered.length > 0) {
    chart.setOption({});
  }
}

/** Give the filter that a brushed stretch stands for, with round ends. */
function filterOf(column, stretch) {
  if (stretch === undefined) {
    return null;
  }
  const [low, high] = stretch;
  if (column.names) {
    return { names: column.names.filter((_, place) => low <= place && place <= high) };
  }
  const step = roundStep((high - low) / 50) || 1;
  return { low: tidy(Math.floor(low / step) * step), high: tidy(Math.ceil(high / step) * step) };
}

/** Keep the parallel coordinates up to date. */
export function startParallel() {
  const container = byId("parallel");
  const { chart, redraw } = makeChart(container, () => {
    const columns = parallelColumns();
    container.style.minWidth = `${columns.length * PIXELS_FOR_AN_AXIS}px`;
    byId("two-charts").classList.toggle("stacked", columns.length > AXES_BESIDE_THE_SCATTER);
    const options = parallelOptions(columns);
    chart.setOption(columns.length > 0 ? options : {}, { notMerge: true });
    showStretches(chart, options.parallelAxis);
    const areTooMany = view.matching.length > MOST_LINES;
    byId("parallel-note").textContent = areTooMany ? `The best ${MOST_LINES} are drawn.` : "";
  });

  chart.on("axisareaselected", ({ parallelAxisId, intervals }) => {
    setFilter(parallelAxisId, filterOf(columnOf(parallelAxisId), intervals.at(-1)));
  });
  chart.on("click", (line) => choose(line.data.row));
  onChange(["designs"], () => offerParallelAxes(redraw));
  onChange(["designs", "filters", "choice"], redraw);
}
