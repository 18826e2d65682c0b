import type { PlotOptions } from "@observablehq/plot";
import type { HistoryReport } from "../operate/responses";
import { valueText } from "../operate/responses";
import { html, Markup, truncate } from "./html";

const COUNTS = ["new", "changed", "expired"] as const;
const DAY = 86_400_000;
const WIDTH = 520;

type Plot = typeof import("@observablehq/plot");

/** Renders the chart to SVG, so that the page needs no script. */
async function renderChart(ariaLabel: string, options: (plot: Plot) => PlotOptions): Promise<Markup> {
  const [plot, { parseHTML }] = await Promise.all([import("@observablehq/plot"), import("linkedom")]);
  const { document } = parseHTML("<html></html>");
  const chart = plot.plot({ document, width: WIDTH, ariaLabel, ...options(plot) });
  chart.setAttribute("role", "img");
  return new Markup(chart.outerHTML);
}

export async function loadsChart({ loads }: HistoryReport): Promise<Markup> {
  // In a long history, the bar of the initial load would flatten all the others.
  const hidesFirstLoad = loads.length > 5 && !loads[0]?.changed && !loads[0]?.expired;
  // The loads arrive in the order in which they ran, so a late load comes after the dates that follow it.
  const shown = loads.slice(hidesFirstLoad ? 1 : 0).sort((a, b) => Date.parse(a.run_date) - Date.parse(b.run_date));
  const bars = shown.flatMap((load, index) => COUNTS.map((kind) => ({ index, kind, keys: load[kind], load })));
  const tickInterval = Math.ceil(shown.length / (shown.some(({ run_date }) => run_date.includes("T")) ? 4 : 6));
  const chart = await renderChart("New, changed and expired keys of each load", (plot) => ({
    height: 200,
    x: {
      label: null,
      padding: shown.length < 6 ? 0.5 : 0.2,
      ticks: shown.map((_, index) => index).filter((index) => index % tickInterval === 0),
      tickFormat: (index: number) => shown[index]?.run_date.slice(0, 16).replace("T", " "),
    },
    y: { label: null, grid: true, ticks: 4, tickFormat: (keys: number) => (keys % 1 ? "" : compact(keys)) },
    marks: [
      plot.barY(
        bars.filter(({ keys }) => keys),
        {
          x: "index",
          y: "keys",
          fill: { value: ({ kind }) => `var(--${kind})`, scale: null },
          title: ({ load, kind, keys }) => `${load.run_date}: ${keys.toLocaleString("en")} ${kind}`,
        },
      ),
      plot.ruleY([0]),
    ],
  }));
  const legend = COUNTS.map((kind) => html`<span><i style="background:var(--${kind})"></i>${kind}</span>`);
  return html`<figure><figcaption>Keys in each load <span class="legend">${legend}</span></figcaption>${chart}</figure>`;
}

export async function timelineChart({ timelines, loads }: HistoryReport): Promise<Markup> {
  const starts = timelines.flatMap(({ versions }) => versions.map(([first]) => Date.parse(first)));
  const days = [...starts, ...loads.map(({ run_date }) => Date.parse(run_date))];
  const latest = Math.max(...days);
  // At day grain, a shorter axis would show hours.
  const step = timelines.some(({ versions }) => versions.flat().join().includes("T")) ? 1 : DAY;
  const earliest = Math.min(...days, latest - 4 * Math.max(step, 1000));
  // The bar of a current version extends a little past the last load.
  const axisEnd = latest + Math.max(step, (latest - earliest) * 0.15);
  const bars = timelines.flatMap(({ versions }, index) =>
    versions.map(([first, last]) => ({ index, first, last, isOpen: last.startsWith("9999-12-31") })),
  );
  const labels = timelines.map(({ key }) => truncate(Object.values(key).map(valueText).join(", "), 26));
  const chart = await renderChart("The versions of recently changed keys", (plot) => ({
    height: 40 + 26 * timelines.length,
    marginTop: 6,
    marginLeft: 16 + 6.4 * Math.max(...labels.map(({ length }) => length)),
    x: { type: "utc", domain: [earliest, axisEnd], label: null, ticks: 4, grid: true },
    y: { label: null, padding: 0.35, tickSize: 0, tickFormat: (index: number) => labels[index] },
    marks: [
      plot.barX(bars, {
        y: "index",
        x1: ({ first }) => new Date(first),
        x2: ({ last }) => new Date(Math.min(Date.parse(last) + step, axisEnd)),
        fill: { value: ({ isOpen }) => (isOpen ? "var(--changed)" : "var(--past)"), scale: null },
        title: ({ first, last, isOpen }) => `${first} to ${isOpen ? "now" : last}`,
        insetRight: 2,
        rx: 3,
      }),
    ],
  }));
  return html`<figure><figcaption>Versions of recently changed keys <span class="legend">
    <span><i style="background:var(--changed)"></i>current</span><span><i style="background:var(--past)"></i>past</span>
    </span></figcaption>${chart}</figure>`;
}

const compact = (number: number) => number.toLocaleString("en", { notation: "compact" });
