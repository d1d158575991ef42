// The distributions of two designs on common bins. A tally is `[values, counts]`, as outcomes.py
// makes it. Each bar is a share of its own design's outcomes, since their numbers differ.

import {
  across,
  baseOptions,
  colour,
  numberAxis,
  roundStep,
  tidy,
  tooltip,
  upward,
} from "./charts.js";
import { spellNumber } from "./dom.js";

const LEAST_BINS = 6;
const MOST_BINS = 16;

function total(counts) {
  return counts.reduce((sum, count) => sum + count, 0);
}

/**
 * Give bins with round edges for some tallies: the `first` edge, their `width` and their `count`.
 *
 * Where each value has a bin to itself, as small whole numbers do, the bins `areSingle`.
 */
function commonBins(tallies) {
  const values = tallies.flatMap(([own]) => own);
  const least = Math.min(...values);
  const most = Math.max(...values);
  const size = Math.max(...tallies.map(([, counts]) => total(counts)));
  const wanted = Math.min(Math.max(Math.sqrt(size), LEAST_BINS), MOST_BINS);
  const width = roundStep((most - least) / wanted);
  if (least === most || (values.every(Number.isInteger) && width <= 1)) {
    return { first: least - 0.5, width: 1, count: most - least + 1, areSingle: true };
  }
  const first = tidy(Math.floor(tidy(least / width)) * width);
  return { first, width, count: binOf(most, { first, width }) + 1, areSingle: false };
}

function binOf(value, { first, width }) {
  // A value on an edge belongs to the bin above it, whatever binary arithmetic makes of that.
  return Math.max(Math.floor((value - first) / width + 1e-6), 0);
}

/** Give the value that lies some number of bins above the first edge. */
function valueAt(bins, { first, width }) {
  return tidy(first + bins * width);
}

function describeBin(bin, bins) {
  const spell = (offset) => spellNumber(valueAt(bin + offset, bins));
  return bins.areSingle ? spell(0.5) : `${spell(0)} to under ${spell(1)}`;
}

function barSeries({ name, colourName, tally: [values, counts] }, bins) {
  const inBin = Array(bins.count).fill(0);
  for (const [index, value] of values.entries()) {
    inBin[binOf(value, bins)] += counts[index];
  }
  const size = total(counts);
  return {
    type: "bar",
    name,
    data: inBin.map((count, bin) => {
      const value = [valueAt(bin + 0.5, bins), (100 * count) / size];
      return { value, count, size };
    }),
    itemStyle: { color: colour(colourName) },
    barGap: "0%",
    barCategoryGap: "18%",
    barMaxWidth: 48,
  };
}

/** Give the options of a histogram. Each of the `parts` has a `name`, `colourName` and `tally`. */
export function histogramOptions(title, parts) {
  const filled = parts.filter(({ tally }) => tally !== undefined && tally[0].length > 0);
  if (filled.length === 0) {
    return {};
  }
  const bins = commonBins(filled.map(({ tally }) => tally));
  const xAxis = {
    ...numberAxis(title),
    min: bins.first,
    max: valueAt(bins.count, bins),
    minInterval: bins.width,
    splitLine: { show: false },
  };
  Object.assign(xAxis.axisLabel, { showMinLabel: false, showMaxLabel: false });
  const yAxis = { ...numberAxis("share of outcomes"), scale: false };
  yAxis.axisLabel.formatter = "{value}%";
  return {
    ...baseOptions(),
    xAxis: across(xAxis),
    yAxis: upward(yAxis),
    tooltip: tooltip(({ seriesName, dataIndex, data }) => [
      describeBin(dataIndex, bins),
      `${seriesName}: ${spellNumber(data.count)} of ${spellNumber(data.size)}`,
    ]),
    series: filled.map((part) => barSeries(part, bins)),
  };
}
