// @ts-check
/** @import UPlot from "uplot" */
/** @import { ChartPoint } from "../trends.ts" */
/** @import { PlotPoint } from "../topic-view.ts" */
/** @import { PageView } from "../view.ts" */
import { byId } from "./dom.js";

const HEIGHT = 200;
const SMALL_HEIGHT = 160;
const SMALL_MIN_SPAN_SECONDS = 10;
const MIN_SPAN_SECONDS = 60;
const box = byId("chart");
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });
/** @type {typeof UPlot} */
const Plot = Reflect.get(globalThis, "uPlot");

/** @type {ChartPoint[]} */
let points = [];

/**
 * Read at each redraw, so the chart follows a change between light and dark.
 * @param {string} name
 */
function colour(name) {
  return () => getComputedStyle(box).getPropertyValue(`--${name}`);
}

/**
 * @param {Partial<UPlot.Axis>} options
 * @returns {UPlot.Axis}
 */
function axis(options) {
  const grid = { stroke: colour("line"), width: 1 };
  return { stroke: colour("quiet"), font: "12px system-ui, sans-serif", grid, ticks: { show: false }, ...options };
}

/** @type {UPlot.Axis.Values} */
const figures = (_, ticks) => ticks.map((tick) => compact.format(tick));

/** @type {UPlot.Axis.Values} */
const clockTimes = (_, ticks, _axis, _space, step) =>
  ticks.map((tick) => new Date(tick * 1000).toTimeString().slice(0, step < 60 ? 8 : 5));

/**
 * Four round steps from zero, so that both scales share the grid's lines.
 * @param {number} least
 * @returns {UPlot.Scale}
 */
function scale(least) {
  return {
    range(_, _min, max) {
      const step = Math.max((max ?? 0) * 1.05, least) / 4;
      const power = 10 ** Math.floor(Math.log10(step));
      return [0, 4 * power * ([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8].find((round) => round * power >= step) ?? 10)];
    },
  };
}

/** @type {UPlot.Axis.Splits} */
const quarters = (_, _axis, _min, max) => [0, 1, 2, 3, 4].map((quarter) => (quarter * max) / 4);

/**
 * @param {number} minSeconds
 * @returns {UPlot.Range.Function}
 */
function timeRange(minSeconds) {
  return ({ data: [times] }) => {
    const end = times[times.length - 1] ?? Date.now() / 1000;
    return [Math.min(times[0] ?? end, end - minSeconds), end];
  };
}

const line = { width: 2, points: { show: false } };
const plot = new Plot(
  {
    width: box.clientWidth,
    height: HEIGHT,
    padding: [10, 0, 0, 0],
    legend: { markers: { stroke: (_, series) => `var(--${["", "backlog", "out", "in"][series]})` } },
    cursor: { y: false, drag: { x: false } },
    scales: {
      x: { range: timeRange(MIN_SPAN_SECONDS) },
      rate: scale(3),
      backlog: scale(70),
    },
    axes: [
      axis({ values: clockTimes, space: 90, size: 30, gap: 9, grid: { show: false } }),
      axis({ scale: "rate", values: figures, splits: quarters, size: 44 }),
      axis({
        scale: "backlog",
        values: figures,
        splits: quarters,
        size: 44,
        side: 1,
        stroke: colour("backlog"),
        grid: { show: false },
      }),
    ],
    series: [
      { value: (_, time) => (time === null ? "" : new Date(time * 1000).toTimeString().slice(0, 8)) },
      { ...line, label: "Backlog", scale: "backlog", stroke: colour("backlog"), fill: colour("backlog-fill") },
      { ...line, label: "Rows out/s", scale: "rate", stroke: colour("out") },
      { ...line, label: "Messages in/s", scale: "rate", stroke: colour("in"), dash: [6, 4] },
    ],
  },
  [[], [], [], []],
  box,
);

fitTo(box, plot, HEIGHT);

/** The gateway's time of the newest point that the chart has. */
export function chartEnd() {
  return points.at(-1)?.[0] ?? 0;
}

/** @param {PageView["chart"]} update */
export function addToChart({ points: fresh, latest, span }) {
  const kept = latest < chartEnd() ? [] : points.filter(([time]) => time > latest - span);
  points = [...kept, ...fresh];
  // Times are placed by the browser's clock, since a gateway without a network may have a wrong one.
  const offset = Date.now() - latest;
  plot.setData([
    points.map(([time]) => (time + offset) / 1000),
    points.map(([, , , backlog]) => backlog),
    points.map(([, , rows]) => rows),
    points.map(([, messages]) => messages),
  ]);
}

/**
 * A plot of one series. Returns the function that gives it its points.
 * @param {HTMLElement} element
 * @returns {(values: readonly PlotPoint[], gatewayNow: number) => void}
 */
export function smallPlot(element) {
  /** @type {UPlot.Axis.Values} */
  const exact = (_, ticks) =>
    ticks.map((tick) => (Math.abs(tick) < 1e7 ? String(+tick.toPrecision(7)) : tick.toExponential(2)));
  const small = new Plot(
    {
      width: 300,
      height: SMALL_HEIGHT,
      padding: [8, 28, 0, 0],
      legend: { show: false },
      cursor: { show: false },
      scales: { x: { range: timeRange(SMALL_MIN_SPAN_SECONDS) } },
      axes: [
        axis({ values: clockTimes, space: 100, size: 26, gap: 6, grid: { show: false } }),
        axis({ values: exact, space: 22, size: 60 }),
      ],
      series: [{}, { width: 2, stroke: colour("in"), points: { size: 5, fill: colour("in") } }],
    },
    [[], []],
    element,
  );
  fitTo(element, small, SMALL_HEIGHT);
  return (values, gatewayNow) => {
    const error = Date.now() - gatewayNow;
    const offset = Math.abs(error) > 60_000 ? error : 0;
    small.setData([values.map(([time]) => (time + offset) / 1000), values.map(([, value]) => value)]);
  };
}

/**
 * @param {HTMLElement} element
 * @param {UPlot} chart
 * @param {number} height
 */
function fitTo(element, chart, height) {
  new ResizeObserver(() => element.clientWidth > 0 && chart.setSize({ width: element.clientWidth, height })).observe(
    element,
  );
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => chart.redraw(false, true));
}
