// The chosen design beside the answer: their figures, their distributions, and the command that
// would compare them. On a front, a person picks which of its designs stands for the answer.

import { legendKey, makeChart } from "./charts.js";
import { byId, element, setOptions, shorten } from "./dom.js";
import { histogramOptions } from "./histogram.js";
import { detailsOf } from "./source.js";
import { cellColumns, designCell } from "./table.js";
import { chosenRow, columnsOfKind, designName, onChange, rowsWithRole, view } from "./view.js";

const NEAREST = "nearest";

/** The designs that are shown, each with its `row`, `name`, `colourName` and `details`. */
let sides = [];
let latestRequest = 0;

function offerChoices() {
  const { ids, sources, scenarios } = view.designs;
  const answers = rowsWithRole("chosen").map((row) => [ids[row], shorten(designName(row), 80)]);
  setOptions(byId("reference"), [[NEAREST, "the nearest design on the front"], ...answers]);
  byId("reference-label").hidden = answers.length < 2;
  setOptions(byId("outcomes-source"), sources);
  byId("outcomes").hidden = sources.length === 0;
  const places = scenarios.map((name, index) => [String(index), name]);
  setOptions(byId("outcomes-scenario"), places);
  byId("outcomes-scenario-label").hidden = scenarios.length === 0;
  byId("by-scenario").hidden = scenarios.length === 0;
}

/** Give the answer's row, or -1. Of a front, it is the nearest to a design in the objectives. */
function nearestAnswer(row) {
  const answers = rowsWithRole("chosen");
  const gaps = columnsOfKind("objective").map(({ values }) => {
    const onFront = answers.map((answer) => values[answer]);
    const width = Math.max(...onFront) - Math.min(...onFront) || 1;
    return onFront.map((value) => (value - values[row]) / width);
  });
  const distances = answers.map((_, index) => Math.hypot(...gaps.map((own) => own[index])));
  return answers[distances.indexOf(Math.min(...distances))] ?? -1;
}

function wantedSides() {
  const { ids, role_labels: labels, is_front: isFront } = view.designs;
  const own = { row: chosenRow(), name: "your choice", colourName: "main" };
  const picked = byId("reference").value;
  const row = picked === NEAREST ? nearestAnswer(own.row) : ids.indexOf(picked);
  const answer = { row, name: isFront ? "on the front" : labels.chosen, colourName: "best" };
  if (answer.row === own.row) {
    return [answer];
  }
  return answer.row < 0 ? [own] : [own, answer];
}

function heading(text, scope) {
  return element("th", { scope, className: scope === "col" ? "number" : "" }, text);
}

function showFigures() {
  const head = element("tr", {}, element("td"), ...sides.map(({ name }) => heading(name, "col")));
  const lines = cellColumns().map((column) => {
    const cells = sides.map(({ row }) => designCell(column, row));
    const differs = new Set(sides.map(({ row }) => column.texts[row])).size > 1;
    const className = column.kind === "variable" && differs ? "differs" : "";
    return element("tr", { className }, heading(column.title, "row"), ...cells);
  });
  byId("beside").replaceChildren(element("thead", {}, head), element("tbody", {}, ...lines));
}

function showScenarios() {
  const { scenarios, measures } = view.designs;
  const titles = measures.flatMap((title) => sides.map(({ name }) => `${title}, ${name}`));
  const head = [element("th", {}, "Scenario"), ...titles.map((title) => heading(title, "col"))];
  const lines = scenarios.map((name, scenario) => {
    const texts = measures.flatMap((_, measure) =>
      sides.map(({ details }) => details.scenarios[scenario][measure]),
    );
    const cells = texts.map((text) => element("td", { className: "number" }, text));
    return element("tr", {}, heading(name, "row"), ...cells);
  });
  byId("by-scenario-table").replaceChildren(element("tr", {}, ...head), ...lines);
}

function drawDistributions(chart) {
  const source = byId("outcomes-source");
  const scenario = Number(byId("outcomes-scenario").value);
  const parts = sides.map(({ name, colourName, details }) => {
    const { tallies, size } = details.outcomes[scenario];
    return { name, colourName, size, tally: tallies[source.value] };
  });
  const title = source.selectedOptions[0]?.textContent;
  chart.setOption(histogramOptions(title, parts), { notMerge: true });
  const keys = parts.map(({ name, colourName, size }) =>
    legendKey(`boxes ${colourName}`, `${name}: ${size}`),
  );
  byId("histogram-legend").replaceChildren(...keys);
}

/** Fetch the details of both designs and show them, unless another choice has come meanwhile. */
async function showChosen(redraw) {
  const request = ++latestRequest;
  const wanted = chosenRow() < 0 ? [] : wantedSides();
  const details = await Promise.all(wanted.map(({ row }) => detailsOf(view.designs.ids[row])));
  if (request !== latestRequest) {
    return;
  }
  const isWhole = wanted.length > 0 && !details.includes(null);
  sides = isWhole ? wanted.map((side, index) => ({ ...side, details: details[index] })) : [];
  byId("chosen").hidden = !isWhole;
  if (!isWhole) {
    return;
  }
  byId("chosen-title").textContent = `Your choice: ${shorten(designName(chosenRow()), 300)}`;
  // Setting the same text again would drop a person's selection of it.
  if (byId("command").textContent !== details[0].command) {
    byId("command").textContent = details[0].command;
    byId("copy").textContent = "Copy";
  }
  showFigures();
  showScenarios();
  redraw();
}

async function copyCommand() {
  getSelection().selectAllChildren(byId("command"));
  try {
    await navigator.clipboard.writeText(byId("command").textContent);
    byId("copy").textContent = "Copied";
  } catch {
    // The browser does not allow it, and a person can copy the selection instead.
    byId("copy").textContent = "Selected";
  }
}

/** Keep the card of the chosen design up to date. */
export function startChosen() {
  const draw = () => drawDistributions(chart);
  const { chart, redraw } = makeChart(byId("histogram"), draw, { isQuick: true });
  byId("outcomes-source").addEventListener("change", redraw);
  byId("outcomes-scenario").addEventListener("change", redraw);
  byId("reference").addEventListener("change", () => showChosen(redraw));
  byId("copy").addEventListener("click", copyCommand);
  onChange(["designs"], offerChoices);
  onChange(["designs", "choice"], () => showChosen(redraw));
}
