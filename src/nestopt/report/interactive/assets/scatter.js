// The scatter plot of any two variables or outputs.

import { makeChart, roundSpan } from "./charts.js";
import { byId, setOptions } from "./dom.js";
import { chooseOnClick, dotLegend, dotOptions } from "./dots.js";
import { axisColumns, axisTitle, chosenRow, columnOf, onChange, view } from "./view.js";

/** Offer every axis, and at first set the objective against what it is most likely traded for. */
function offerScatterAxes() {
  const columns = axisColumns();
  const options = columns.map((column) => [column.key, axisTitle(column)]);
  const [objective, ...others] = columns;
  setOptions(byId("scatter-y"), options, objective.key);
  setOptions(byId("scatter-x"), options, (others[0] ?? objective).key);
}

/** Leave out the rows that break a limit by more than any other row lies from it. */
function nearTheLimits(rows, { values, bounds }) {
  const isBreaking = (row) => view.designs.roles[row] === "breaking";
  const distance = (row) => Math.min(...bounds.map((bound) => Math.abs(values[row] - bound)));
  const others = rows.filter((row) => !isBreaking(row) && values[row] !== null);
  if (bounds.length === 0 || others.length === 0) {
    return rows;
  }
  const reach = Math.max(...others.map(distance));
  return rows.filter((row) => distance(row) <= reach);
}

/** Narrow an axis of numbers to the good designs that pass the filters, and the chosen one. */
function closeUp(axis, column) {
  const good = view.matching.filter((row) => view.designs.good[row]);
  const rows = [...nearTheLimits(good.length > 1 ? good : view.matching, column), chosenRow()];
  const values = rows.map((row) => column.values[row]).filter(Number.isFinite);
  if (axis.type === "value" && !column.names && values.length > 1) {
    const { low, high } = roundSpan(values, 8);
    axis.min = low;
    axis.max = high;
    Object.assign(axis.axisLabel, { showMinLabel: false, showMaxLabel: false });
  }
}

/** Keep the scatter plot up to date. */
export function startScatter() {
  const { chart, redraw } = makeChart(byId("scatter"), () => {
    const x = columnOf(byId("scatter-x").value);
    const y = columnOf(byId("scatter-y").value);
    const options = dotOptions(x, y);
    if (byId("close-up").checked) {
      closeUp(options.xAxis, x);
      closeUp(options.yAxis, y);
    }
    chart.setOption(options, { notMerge: true });
    byId("scatter-legend").replaceChildren(...dotLegend(x, y));
  });
  chooseOnClick(chart);
  for (const id of ["scatter-x", "scatter-y", "close-up"]) {
    byId(id).addEventListener("change", redraw);
  }
  onChange(["designs"], offerScatterAxes);
  onChange(["designs", "filters", "choice"], redraw);
}
