// What the table and the charts share: the designs, the filters on them, and the chosen one.
//
// A design is known by its row, which is an index into the arrays of `view.designs`. Rows change
// with each update of a live study, so the choice is kept as an id.

export const view = {
  /** What explorer.py gives as its overview. */
  designs: null,
  /** By the key of a column: `{low, high}` for numbers, or `{names}` for categories. */
  filters: new Map(),
  search: "",
  /** The rows that pass the filters and the search, from the best down. */
  matching: [],
  chosenId: null,
};

const listeners = { designs: [], filters: [], choice: [] };

/** Call `listener` after each of some kinds of change: "designs", "filters" or "choice". */
export function onChange(kinds, listener) {
  for (const kind of kinds) {
    listeners[kind].push(listener);
  }
}

function announce(kind) {
  for (const listener of listeners[kind]) {
    listener();
  }
}

/** Give the column with a key, if there is one. */
export function columnOf(key) {
  return view.designs.columns.find((column) => column.key === key);
}

/** List the columns of some kinds. */
export function columnsOfKind(...kinds) {
  return view.designs.columns.filter((column) => kinds.includes(column.kind));
}

/** List the columns that can be an axis. */
export function axisColumns() {
  return view.designs.columns.filter((column) => column.values !== null);
}

/** Give the title that a column has as an axis. */
export function axisTitle(column) {
  return column.axis_title ?? column.title;
}

/** List the rows with a role, such as "chosen" for the answer or the designs of a front. */
export function rowsWithRole(role) {
  return [...view.designs.roles.keys()].filter((row) => view.designs.roles[row] === role);
}

/** Give the row of the design that a person has chosen, or -1. */
export function chosenRow() {
  return view.designs.ids.indexOf(view.chosenId);
}

/** Spell a design by its variables. */
export function designName(row) {
  const parts = columnsOfKind("variable").map((column) => `${column.title}=${column.texts[row]}`);
  return parts.join(", ");
}

function passes(column, filter, row) {
  const value = column.values[row];
  if (value === null) {
    return false;
  }
  if (filter.names) {
    return filter.names.includes(column.names[value]);
  }
  return filter.low <= value && value <= filter.high;
}

function findMatching() {
  let rows = [...view.designs.ids.keys()];
  for (const [key, filter] of view.filters) {
    const column = columnOf(key);
    rows = rows.filter((row) => passes(column, filter, row));
  }
  const search = view.search.trim().toLowerCase();
  if (search) {
    const holdsIt = (column, row) => column.texts[row].toLowerCase().includes(search);
    rows = rows.filter((row) => view.designs.columns.some((column) => holdsIt(column, row)));
  }
  view.matching = rows;
}

/** Take the latest designs. Filters and the choice are kept for as long as they apply. */
export function setDesigns(designs) {
  view.designs = designs;
  for (const [key, filter] of view.filters) {
    const column = columnOf(key);
    if (!column?.values || Boolean(column.names) !== Boolean(filter.names)) {
      view.filters.delete(key);
    }
  }
  if (chosenRow() < 0) {
    // The first that is not the answer is today's design, or else the runner-up.
    const firstOther = designs.roles.findIndex((role) => role !== "chosen");
    view.chosenId = designs.ids[Math.max(firstOther, 0)] ?? null;
  }
  findMatching();
  announce("designs");
}

/** Set the filter on a column. One that is null, or has no bounds, is removed. */
export function setFilter(key, filter) {
  if (filter === null || (filter.low === -Infinity && filter.high === Infinity)) {
    view.filters.delete(key);
  } else {
    view.filters.set(key, filter);
  }
  findMatching();
  announce("filters");
}

/** Keep only the designs that have some text in a cell. */
export function setSearch(text) {
  view.search = text;
  findMatching();
  announce("filters");
}

/** Choose the design in a row. */
export function choose(row) {
  view.chosenId = view.designs.ids[row];
  announce("choice");
}
