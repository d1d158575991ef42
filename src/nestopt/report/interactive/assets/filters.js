// The search box, the form that filters by one column, and a chip for each filter that is set.

import { byId, element, refill, setOptions, spellNumber } from "./dom.js";
import {
  axisColumns,
  axisTitle,
  columnOf,
  onChange,
  setFilter,
  setSearch,
  view,
} from "./view.js";

const ANY_NAME = "any";

/** Spell a filter, such as "wait at most 30". */
function describeFilter(column, filter) {
  const title = axisTitle(column);
  if (filter.names) {
    return `${title}: ${filter.names.join(" or ") || "none"}`;
  }
  if (filter.low === -Infinity) {
    return `${title} at most ${spellNumber(filter.high)}`;
  }
  if (filter.high === Infinity) {
    return `${title} at least ${spellNumber(filter.low)}`;
  }
  return `${title} from ${spellNumber(filter.low)} to ${spellNumber(filter.high)}`;
}

function chip(key, filter) {
  const text = describeFilter(columnOf(key), filter);
  const properties = { type: "button", id: `chip-${key}`, ariaLabel: `Remove the filter: ${text}` };
  const button = element("button", properties, `${text} ×`);
  button.addEventListener("click", () => {
    setFilter(key, null);
    byId("filter-column").focus({ preventScroll: true });
  });
  return button;
}

/** Show in the form the filter on its column, which a chart may have set. */
function showFilterForm() {
  const column = columnOf(byId("filter-column").value);
  const filter = view.filters.get(column.key) ?? {};
  byId("filter-name-label").hidden = !column.names;
  for (const end of ["low", "high"]) {
    const input = byId(`filter-${end}`);
    byId(`filter-${end}-label`).hidden = Boolean(column.names);
    // What a person is typing may not be a number yet.
    if (input !== document.activeElement) {
      input.value = Number.isFinite(filter[end]) ? filter[end] : "";
    }
  }
  if (column.names) {
    const options = column.names.map((name) => [`=${name}`, name]);
    setOptions(byId("filter-name"), [[ANY_NAME, "any"], ...options]);
    byId("filter-name").value = filter.names?.length === 1 ? `=${filter.names[0]}` : ANY_NAME;
  }
}

function showFilters() {
  const options = axisColumns().map((column) => [column.key, axisTitle(column)]);
  setOptions(byId("filter-column"), options);
  showFilterForm();
  const chips = [...view.filters].map(([key, filter]) => chip(key, filter));
  refill(byId("chips"), chips);
  const matching = view.matching.length.toLocaleString("en");
  const count = `${matching} of ${view.designs.ids.length.toLocaleString("en")} designs`;
  // A screen reader would read it out again at each update.
  if (byId("count").textContent !== count) {
    byId("count").textContent = count;
  }
}

function readRange() {
  const low = byId("filter-low").valueAsNumber;
  const high = byId("filter-high").valueAsNumber;
  const filter = {
    low: Number.isNaN(low) ? -Infinity : low,
    high: Number.isNaN(high) ? Infinity : high,
  };
  setFilter(byId("filter-column").value, filter);
}

function readName() {
  const { value } = byId("filter-name");
  setFilter(byId("filter-column").value, value === ANY_NAME ? null : { names: [value.slice(1)] });
}

/** Connect the controls that filter. */
export function startFilters() {
  byId("search").addEventListener("input", (event) => setSearch(event.target.value));
  byId("filter-column").addEventListener("change", showFilterForm);
  byId("filter-low").addEventListener("input", readRange);
  byId("filter-high").addEventListener("input", readRange);
  byId("filter-name").addEventListener("change", readName);
  onChange(["designs", "filters"], showFilters);
}
