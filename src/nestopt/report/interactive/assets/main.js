// Starts the parts of the page, and hands each state of the study to them.

import { startChosen } from "./chosen.js";
import { byId } from "./dom.js";
import { startFilters } from "./filters.js";
import { startFront } from "./front.js";
import { startParallel } from "./parallel.js";
import { startScatter } from "./scatter.js";
import { showSection } from "./sections.js";
import { follow } from "./source.js";
import { startTable } from "./table.js";
import { setDesigns } from "./view.js";

/** Keep the links to just the sections that have something in them. */
function showLinks() {
  for (const link of document.querySelectorAll("nav a")) {
    const section = byId(link.hash.slice(1));
    link.hidden = section.hidden || section.childElementCount === 0;
  }
}

function showStudy(study) {
  byId("study").hidden = study === null;
  if (study === null) {
    return;
  }
  document.title = study.title;
  for (const [id, markup] of Object.entries(study.sections)) {
    showSection(id, markup);
  }
  for (const [name, text] of Object.entries(study.designs.notes)) {
    byId(`${name}-note`).textContent = text;
  }
  byId("explore").hidden = study.designs.ids.length === 0;
  setDesigns(study.designs);
  showLinks();
}

function showState({ notice, progress, study }) {
  // A screen reader would read the notice out again each time that it is set.
  if (byId("notice").textContent !== notice) {
    byId("notice").textContent = notice;
  }
  // Progress that is no longer known must not stay on the page as if it were.
  for (const id of ["run-state", "progress"]) {
    showSection(id, progress?.[id] ?? "");
  }
  if (study !== undefined) {
    showStudy(study);
  }
}

startFilters();
startTable();
startScatter();
startParallel();
startFront();
startChosen();
follow(showState);
