import type { Dataset } from "../config/dataset";
import { LAYERS } from "../config/schema/dataset-schema";
import { formatCount } from "../format";
import type { Health } from "../operate/health";
import { html, type Markup } from "./html";

export const TONES = {
  ok: "good",
  failed: "bad",
  damaged: "bad",
  overdue: "bad",
  stale: "bad",
  "needs maintenance": "warn",
  "holds older": "warn",
  "never loaded": "none",
};

const HEIGHT = 46;

type Point = { x: number; y: number };
type Box = Point & { width: number };

/**
 * Returns each dataset's column. A column holds only one layer, and the layers go from bronze on the left to gold on
 * the right. A layer gets more than one column when one of its datasets reads another.
 */
function assignColumns(datasetsInRunOrder: Dataset[]): Map<Dataset, number> {
  const columns = new Map<Dataset, number>();
  for (const layer of LAYERS) {
    const firstColumn = Math.max(-1, ...columns.values()) + 1;
    for (const dataset of datasetsInRunOrder.filter((candidate) => candidate.layer === layer)) {
      const afterSources = dataset.sources.map((source) => (columns.get(source) ?? -1) + 1);
      columns.set(dataset, Math.max(firstColumn, ...afterSources));
    }
  }
  return columns;
}

/** Draws the dependency graph. Each dataset links to its section, and shows its health in words as well as colour. */
export async function dependencyGraph(entries: { dataset: Dataset; health: Health }[]): Promise<Markup> {
  const { Graph, layout } = await import("@dagrejs/dagre");
  const graph = new Graph().setGraph({ rankdir: "LR", nodesep: 14, ranksep: 30, marginx: 4, marginy: 4 });
  const datasets = entries.map(({ dataset }) => dataset);
  const columns = assignColumns(datasets);
  const columnOf = (dataset: Dataset) => columns.get(dataset) ?? 0;
  for (const dataset of datasets) {
    const inColumn = datasets.filter((other) => columnOf(other) === columnOf(dataset));
    const width = Math.max(170, ...inColumn.map(({ name }) => name.length * 8.2 + 26));
    graph.setNode(dataset.id, { width, height: HEIGHT });
    for (const source of dataset.sources) {
      // dagre makes each edge as short as its minlen allows, which puts every dataset in its assigned column.
      const distance = columnOf(dataset) - columnOf(source);
      if (distance > 0) graph.setEdge(source.id, dataset.id, { minlen: distance });
      else graph.setEdge(dataset.id, source.id, { minlen: -distance, readsLaterLayer: true });
    }
  }
  layout(graph);
  const boxOf = (id: string) => graph.node(id) as Box;
  const boxes = graph.nodes().map(boxOf);
  const edges = graph.edges().map((edge) => {
    const { points, readsLaterLayer } = graph.edge(edge);
    const path = edgePath(boxOf(edge.v), boxOf(edge.w), points, boxes);
    return readsLaterLayer
      ? html`<path d="${path}" stroke-dasharray="5 4"><title>${edge.v} reads ${edge.w}</title></path>`
      : html`<path d="${path}"/>`;
  });
  const nodes = entries.map(({ dataset: { id, name, layer }, health: { status, rows } }) => {
    const { x, y, width } = boxOf(id);
    const detail = status === "ok" ? `ok · ${formatCount(rows ?? 0, "row")}` : status;
    return html`<a href="#${id}" class="${TONES[status]}" aria-label="${id}: ${status}">
      <g transform="translate(${x - width / 2} ${y - HEIGHT / 2})"><rect width="${width}" height="${HEIGHT}" rx="7"/>
      <text x="12" y="19">${name}</text><text x="12" y="36" class="detail">${layer} · ${detail}</text></g></a>`;
  });
  const { width = 0, height = 0 } = entries.length ? graph.graph() : {};
  return html`<svg class="graph" viewBox="0 0 ${width} ${height}" style="max-width:${width}px;min-width:${width * 0.7}px"
    role="group" aria-label="The datasets and their dependencies">${edges}${nodes}</svg>`;
}

/** Returns the SVG path of an edge. Where the edge crosses a column of other datasets, it runs level. */
function edgePath(from: Box, to: Box, route: Point[], boxes: Box[]): string {
  const crossings = route.flatMap(({ x, y }) => {
    const crossed = boxes.find((box) => box.x === x && x > from.x && x < to.x);
    return crossed ? [-0.5, 0.5].map((side) => ({ x: x + side * crossed.width, y })) : [];
  });
  const points = [{ x: from.x + from.width / 2, y: from.y }, ...crossings, { x: to.x - to.width / 2, y: to.y }];
  const segments = points.map(({ x, y }, index) => {
    const previous = points[index - 1];
    if (!previous) return `M${x} ${y}`;
    const middle = (previous.x + x) / 2;
    return `C${middle} ${previous.y} ${middle} ${y} ${x} ${y}`;
  });
  return segments.join("");
}
