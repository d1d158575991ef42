// The sections that Python has written. This is the only markup that the page takes in, and every
// text in it has been escaped by report/markup.py.

import { byId } from "./dom.js";

const shownMarkup = new Map();

/** Show a section's markup. What a person has unfolded or focused in it stays so. */
export function showSection(id, markup) {
  if (shownMarkup.get(id) === markup) {
    return;
  }
  shownMarkup.set(id, markup);
  const section = byId(id);
  const summaries = () => [...section.querySelectorAll("summary")];
  const opened = summaries().filter((summary) => summary.parentElement.open);
  const unfolded = new Set(opened.map((summary) => summary.textContent));
  const focused = summaries().find((summary) => summary === document.activeElement);

  section.innerHTML = markup;
  for (const summary of summaries()) {
    summary.parentElement.open = unfolded.has(summary.textContent);
    if (summary.textContent === focused?.textContent) {
      summary.focus({ preventScroll: true });
    }
  }
}
