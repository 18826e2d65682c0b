import type { Dataset } from "../config/dataset";
import { count } from "../format";
import type { Health } from "../operate/health";
import { html, type Markup } from "./html";

export const TONES = {
  ok: "good",
  failed: "bad",
  damaged: "bad",
  overdue: "bad",
  "needs maintenance": "warn",
  "holds older": "warn",
  "never loaded": "none",
};

const HEIGHT = 46;

/** Each dataset is a link to its section, and says its health in words as well as in colour. */
export async function graphOf(entries: { dataset: Dataset; health: Health }[]): Promise<Markup> {
  const { Graph, layout } = await import("@dagrejs/dagre");
  const graph = new Graph().setGraph({ rankdir: "LR", nodesep: 14, ranksep: 30, marginx: 4, marginy: 4 });
  for (const { dataset } of entries) {
    graph.setNode(dataset.id, { width: Math.max(170, dataset.name.length * 8.2 + 26), height: HEIGHT });
    for (const source of dataset.sources) graph.setEdge(source.id, dataset.id, {});
  }
  layout(graph);
  const boxOf = (id: string) => graph.node(id) as Record<"x" | "y" | "width", number>;
  const edges = graph.edges().map((edge) => {
    const [from, to] = [boxOf(edge.v), boxOf(edge.w)];
    // Where it crosses a column of other datasets, it runs level for that column's whole width.
    const between = (graph.edge(edge).points as { x: number; y: number }[]).flatMap(({ x, y }) => {
      const widths = graph
        .nodes()
        .map(boxOf)
        .flatMap((box) => (box.x === x && x > from.x && x < to.x ? [box.width] : []));
      return widths.length ? [-0.5, 0.5].map((side) => ({ x: x + side * Math.max(...widths), y })) : [];
    });
    const points = [{ x: from.x + from.width / 2, y: from.y }, ...between, { x: to.x - to.width / 2, y: to.y }];
    const steps = points.map(({ x, y }, index) => {
      const last = points[index - 1];
      return last ? `C${(last.x + x) / 2} ${last.y} ${(last.x + x) / 2} ${y} ${x} ${y}` : `M${x} ${y}`;
    });
    return html`<path d="${steps.join("")}"/>`;
  });
  const nodes = entries.map(({ dataset: { id, name, layer }, health: { status, rows } }) => {
    const { x, y, width } = boxOf(id);
    const detail = status === "ok" ? `ok · ${count(rows ?? 0, "row")}` : status;
    return html`<a href="#${id}" class="${TONES[status]}" aria-label="${id}: ${status}">
      <g transform="translate(${x - width / 2} ${y - HEIGHT / 2})"><rect width="${width}" height="${HEIGHT}" rx="7"/>
      <text x="12" y="19">${name}</text><text x="12" y="36" class="detail">${layer} · ${detail}</text></g></a>`;
  });
  const { width = 0, height = 0 } = entries.length ? graph.graph() : {};
  return html`<svg class="graph" viewBox="0 0 ${width} ${height}" style="max-width:${width}px;min-width:${width * 0.7}px"
    role="group" aria-label="The datasets, and what each reads">${edges}${nodes}</svg>`;
}
