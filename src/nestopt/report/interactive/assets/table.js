// The table of the designs that pass the filters, a page at a time.

import { ROLE_COLOURS } from "./charts.js";
import { byId, element, refill } from "./dom.js";
import { choose, chosenRow, columnOf, designName, onChange, view } from "./view.js";

const ROWS_ON_A_PAGE = 10;
const inTextOrder = new Intl.Collator("en", { numeric: true }).compare;

/** With no key, the rows stand as they come: from the best down. */
const sorting = { key: null, direction: 1 };
let tablePage = 0;

/** List the columns that have cells. The items of a vector share the vector's. */
export function cellColumns() {
  return view.designs.columns.filter((column) => column.kind !== "item");
}

function isNumeric(column) {
  return column.values !== null && !column.names && !column.axis_title;
}

/** Make a design's cell in a column, with the range of its true value where that is known. */
export function designCell(column, row) {
  const cell = element("td", { className: isNumeric(column) ? "number" : "" }, column.texts[row]);
  if (column.ranges?.[row]) {
    cell.append(element("small", {}, column.ranges[row]));
  }
  if (column.key === "standing") {
    cell.classList.add("standing", ROLE_COLOURS[view.designs.roles[row]]);
  }
  return cell;
}

function sortedRows() {
  const column = columnOf(sorting.key);
  const rows = [...view.matching];
  if (column === undefined) {
    return rows;
  }
  const { values, texts } = column;
  const isBlank = (row) => (values ? values[row] === null : texts[row] === "");
  const compare = (a, b) => (values ? values[a] - values[b] : inTextOrder(texts[a], texts[b]));
  // Blanks come last in either direction.
  return rows.sort((a, b) => isBlank(a) - isBlank(b) || sorting.direction * compare(a, b));
}

/** Sort by a column: first upward, then downward, and then not at all. */
function sortBy(key) {
  if (sorting.key !== key) {
    Object.assign(sorting, { key, direction: 1 });
  } else if (sorting.direction === 1) {
    sorting.direction = -1;
  } else {
    sorting.key = null;
  }
  tablePage = 0;
  showTable();
}

function headCell(column) {
  const button = element("button", { type: "button", id: `sort-${column.key}` }, column.title);
  button.addEventListener("click", () => sortBy(column.key));
  const className = isNumeric(column) ? "number" : "";
  const cell = element("th", { scope: "col", className }, button);
  if (sorting.key === column.key) {
    cell.setAttribute("aria-sort", sorting.direction === 1 ? "ascending" : "descending");
  }
  return cell;
}

function bodyRow(row) {
  const id = view.designs.ids[row];
  const radio = element("input", {
    type: "radio",
    name: "design",
    id: `design-${id}`,
    checked: id === view.chosenId,
    ariaLabel: `Choose ${designName(row)}`,
  });
  const cells = cellColumns().map((column) => designCell(column, row));
  const line = element("tr", {}, element("td", {}, radio), ...cells);
  // An arrow key that moves among the radio buttons also makes a click.
  line.addEventListener("click", () => choose(row));
  return line;
}

function showTable() {
  const rows = sortedRows();
  const lastPage = Math.max(Math.ceil(rows.length / ROWS_ON_A_PAGE) - 1, 0);
  tablePage = Math.min(Math.max(tablePage, 0), lastPage);
  const first = tablePage * ROWS_ON_A_PAGE;
  const shown = rows.slice(first, first + ROWS_ON_A_PAGE);

  const table = byId("designs");
  const corner = element("th", { scope: "col", ariaLabel: "Chosen" });
  refill(table.tHead, [element("tr", {}, corner, ...cellColumns().map(headCell))]);
  refill(table.tBodies[0], shown.map(bodyRow));

  const extent = `${first + 1} to ${first + shown.length} of ${rows.length.toLocaleString("en")}`;
  byId("rows-shown").textContent = rows.length > 0 ? extent : "No design to show";
  // A button that is truly disabled would lose the focus.
  byId("previous").ariaDisabled = tablePage === 0;
  byId("next").ariaDisabled = tablePage === lastPage;
}

function turnTo(page) {
  tablePage = page;
  showTable();
}

/** Turn to the page of the chosen design, which may have been picked in a chart. */
function showChoiceInTable() {
  const position = sortedRows().indexOf(chosenRow());
  turnTo(position < 0 ? tablePage : Math.floor(position / ROWS_ON_A_PAGE));
}

/** Keep the table up to date. */
export function startTable() {
  byId("previous").addEventListener("click", () => turnTo(tablePage - 1));
  byId("next").addEventListener("click", () => turnTo(tablePage + 1));
  onChange(["designs"], showTable);
  onChange(["filters"], () => turnTo(0));
  onChange(["choice"], showChoiceInTable);
}
