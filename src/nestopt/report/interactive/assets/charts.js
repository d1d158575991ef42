// What all charts have in common: their colours, their axes, and when they are drawn.
/* global echarts */

import { element, shorten, spellNumber } from "./dom.js";
import { axisTitle } from "./view.js";

/** For each role of a design, the style sheet's name of its colour. The last is drawn on top. */
export const ROLE_COLOURS = {
  unknown: "muted",
  breaking: "warning",
  plain: "main",
  finalist: "main",
  today: "today",
  chosen: "best",
};
const LONGEST_LABEL = 14;

/** Give a colour of the style sheet, which differs in dark mode. */
export function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

/** Tell whether the run has singled out the designs with a role, which are then drawn boldly. */
export function isSingledOut(role) {
  return ["finalist", "today", "chosen"].includes(role);
}

/**
 * Make a chart in an element, and give it with a function that asks for it to be drawn again.
 *
 * `draw` is called at most once a frame, and also when the size or the colour scheme changes. After
 * the first time, a chart that is out of view waits until it is near or printed, unless it `isQuick`
 * to draw.
 */
export function makeChart(container, draw, { isQuick = false } = {}) {
  const chart = echarts.init(container);
  let isStale = false;
  let isNear = false;
  let wasDrawn = false;

  function drawIfDue() {
    if (isQuick || isNear || !wasDrawn) {
      drawIfStale();
    }
  }

  function drawIfStale() {
    const { clientWidth, clientHeight } = container;
    if (!isStale || clientWidth === 0) {
      return;
    }
    isStale = false;
    wasDrawn = true;
    if (chart.getWidth() !== clientWidth || chart.getHeight() !== clientHeight) {
      chart.clear();
      chart.resize();
    }
    draw();
  }

  function redraw() {
    isStale = true;
    // Waiting for the frame lets the text and the table appear first.
    requestAnimationFrame(() => setTimeout(drawIfDue));
  }

  function noteNearness(entries) {
    isNear = entries.at(-1).isIntersecting;
    drawIfDue();
  }

  new IntersectionObserver(noteNearness, { rootMargin: "50%" }).observe(container);
  new ResizeObserver(redraw).observe(container);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
  window.addEventListener("beforeprint", drawIfStale);
  return { chart, redraw };
}

/** Give the options that every chart starts from. */
export function baseOptions() {
  return {
    animation: false,
    textStyle: { fontFamily: getComputedStyle(document.body).fontFamily },
    grid: { left: 8, right: 16, top: 30, bottom: 4, outerBoundsMode: "same" },
  };
}

/** Give the options of a tooltip. `linesOf` gives its lines, which are shown as plain text. */
export function tooltip(linesOf) {
  return {
    confine: true,
    className: "tooltip",
    backgroundColor: colour("card"),
    borderColor: colour("rule"),
    textStyle: { color: colour("ink"), fontSize: 13 },
    formatter(item) {
      const lines = linesOf(item).map((line) => element("div", {}, shorten(line, 200)));
      return element("div", {}, ...lines);
    },
  };
}

/** Give the options of an axis of numbers. */
export function numberAxis(name) {
  return {
    type: "value",
    name,
    scale: true,
    nameTextStyle: { color: colour("soft") },
    axisLine: { onZero: false, lineStyle: { color: colour("muted") } },
    axisLabel: { color: colour("soft"), hideOverlap: true, formatter: spellNumber },
    splitLine: { lineStyle: { color: colour("rule") } },
  };
}

/** Give the options of the axis of a column. That of a category holds places in its names. */
export function columnAxis(column) {
  const axis = numberAxis(axisTitle(column));
  if (column.names) {
    axis.type = "category";
    axis.data = column.names;
    axis.axisLabel.formatter = (name) => shorten(name, LONGEST_LABEL);
  } else if (column.is_log && column.values.every((value) => value === null || value > 0)) {
    axis.type = "log";
  } else if (column.values.every((value) => value === null || Number.isInteger(value))) {
    axis.minInterval = 1;
  }
  return axis;
}

/** Name an axis as the one that runs across. */
export function across(axis) {
  return { ...axis, nameLocation: "middle", nameGap: 26 };
}

/** Name an axis as the one that runs up. */
export function upward(axis) {
  return { ...axis, nameTextStyle: { ...axis.nameTextStyle, align: "left" } };
}

/** Make an entry of a chart's key, whose `style` names a shape and a colour of the style sheet. */
export function legendKey(style, text) {
  return element("span", {}, element("i", { className: style }), text);
}

/** Give the largest of 1, 2 or 5 times a power of ten that is at most `size`. */
export function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * ([5, 2].find((factor) => factor * power <= size) ?? 1);
}

/** Take away the error that arithmetic in binary has left in a round number. */
export function tidy(number) {
  return Number(number.toPrecision(14));
}

/** Give round ends that hold some numbers, and a round step that is about a `parts`th of that. */
export function roundSpan(numbers, parts) {
  const least = Math.min(...numbers);
  const most = Math.max(...numbers);
  const step = roundStep((most - least || Math.abs(most) || 1) / parts);
  const low = tidy((Math.ceil(least / step) - 1) * step);
  const high = tidy((Math.floor(most / step) + 1) * step);
  return { low, high, step };
}
