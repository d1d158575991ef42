// Designs as dots on two axes, for the scatter plot and for the front.

import {
  ROLE_COLOURS,
  across,
  baseOptions,
  colour,
  columnAxis,
  isSingledOut,
  legendKey,
  tooltip,
  upward,
} from "./charts.js";
import { choose, chosenRow, columnOf, designName, view } from "./view.js";

// ECharts draws a series with more dots than this as one shape, which is much quicker.
const MANY_DOTS = 400;

/** Give where a design lies on an axis. Dots are shaken, or a category would be one solid line. */
function positionOn(column, row) {
  const value = column.values[row];
  if (!column.names || isSingledOut(view.designs.roles[row])) {
    return value;
  }
  // The last digits of an id are as good as random, and stay the same from update to update.
  return value + (view.designs.ids[row].slice(-2) - 50) / 220;
}

/** Give the axis of a column. That of categories is one of numbers, so that dots can be shaken. */
function dotAxis(column) {
  const axis = columnAxis(column);
  if (!column.names) {
    return axis;
  }
  const customValues = [...column.names.keys()];
  const formatter = (place) => axis.axisLabel.formatter(column.names[place] ?? "");
  return {
    ...axis,
    type: "value",
    min: -0.5,
    max: column.names.length - 0.5,
    axisTick: { customValues },
    axisLabel: { ...axis.axisLabel, customValues, formatter },
    splitLine: { show: false },
  };
}

function hasPlace(x, y, row) {
  return x.values[row] !== null && y.values[row] !== null;
}

function dotSeries(x, y, rows, size, itemStyle) {
  const placed = rows.filter((row) => hasPlace(x, y, row));
  return {
    type: "scatter",
    data: placed.map((row) => [positionOn(x, row), positionOn(y, row), row]),
    symbolSize: size,
    itemStyle,
    large: true,
    largeThreshold: MANY_DOTS,
    progressive: 0,
  };
}

function roleSeries(x, y, role) {
  const rows = view.matching.filter((row) => view.designs.roles[row] === role);
  const color = colour(ROLE_COLOURS[role]);
  if (isSingledOut(role)) {
    const size = role === "finalist" ? 9 : 13;
    return dotSeries(x, y, rows, size, { color, opacity: 1, borderColor: colour("card") });
  }
  return dotSeries(x, y, rows, 6, { color, opacity: 0.45 });
}

/** Give a dashed line for each limit of the study on either axis. */
function limitLines(x, y) {
  const upright = x.bounds.map((bound) => ({ xAxis: bound }));
  const level = y.bounds.map((bound) => ({ yAxis: bound }));
  return {
    data: [...upright, ...level],
    silent: true,
    symbol: "none",
    precision: -1,
    lineStyle: { color: colour("warning") },
    label: { formatter: "limit", position: "insideEndTop", color: colour("warning") },
  };
}

function describeDot(x, y, row) {
  const figures = [x, y].filter((column) => column.kind !== "variable");
  const standing = [columnOf("standing").texts[row], columnOf("basis").texts[row]];
  return [
    designName(row),
    ...figures.map((column) => `${column.title}: ${column.texts[row]}`),
    standing.filter(Boolean).join(" · "),
  ];
}

/** Give the options that draw every design. Those that the filters leave out are grey. */
export function dotOptions(x, y) {
  const matching = new Set(view.matching);
  const leftOut = [...view.designs.ids.keys()].filter((row) => !matching.has(row));
  const ring = { color: "transparent", borderColor: colour("ink"), borderWidth: 2, opacity: 1 };
  const chosen = chosenRow() < 0 ? [] : [chosenRow()];
  const leftOutAnswers = leftOut.filter((row) => view.designs.roles[row] === "chosen");
  const series = [
    dotSeries(x, y, leftOut, 5, { color: colour("muted"), opacity: 0.3 }),
    dotSeries(x, y, leftOutAnswers, 13, { color: colour("muted"), opacity: 0.8 }),
    ...Object.keys(ROLE_COLOURS).map((role) => ({ ...roleSeries(x, y, role), id: role })),
    { ...dotSeries(x, y, chosen, 20, ring), silent: true, markLine: limitLines(x, y) },
  ];
  return {
    ...baseOptions(),
    xAxis: across(dotAxis(x)),
    yAxis: upward(dotAxis(y)),
    tooltip: tooltip((item) => describeDot(x, y, item.value[2])),
    series: series.map((each, layer) => ({ ...each, z: 2 + layer })),
  };
}

/** Make a click on a dot choose its design. */
export function chooseOnClick(chart) {
  chart.on("click", (item) => choose(item.value[2]));
}

/** Give the key to the dots that have a place on two axes. */
export function dotLegend(x, y) {
  const { roles, role_labels: labels } = view.designs;
  const placed = new Set(roles.filter((_, row) => hasPlace(x, y, row)));
  const present = Object.keys(ROLE_COLOURS).filter((role) => placed.has(role));
  const keys = present.reverse().map((role) => {
    const faint = isSingledOut(role) ? "" : "faint";
    return legendKey(`points ${ROLE_COLOURS[role]} ${faint}`, labels[role]);
  });
  return [...keys, legendKey("points ring", "your choice")];
}
