import type { Backend, JobResult, RunPlan } from "../backends/backend";
import { type Dataset, isStream } from "../config/dataset";
import { withDownstream } from "../config/graph";
import type { Project } from "../config/project";
import { newRunId } from "./run-plan";
import { reportRun } from "./run-summary";
import { runWithTaskList } from "./task-list";

/** Polls the streams of the first run until a dataset fails. Downstream datasets run only when a stream's data changes. */
export async function follow(backend: Backend, project: Project, firstRun: RunPlan, seconds: number, json?: boolean) {
  const named = firstRun.datasets.filter(isStream);
  console.error(`Following ${named.map(({ id }) => id).join(", ")} every ${seconds} s. Ctrl-C stops.`);
  for (;;) {
    await backend.sleep?.(seconds);
    const now = new Date();
    const firstRunOnly = { force: false, forced: [], fullRefresh: false, repairFollows: false };
    const plan = { ...firstRun, ...firstRunOnly, id: newRunId(now), date: now.toISOString().slice(0, 10), named };
    const results: JobResult[] = [];
    await backend.run({ ...plan, datasets: named }, { progress() {}, result: (result) => results.push(result) });
    if (results.every(({ status, tables }) => status === "succeeded" && !tables?.[0]?.batches)) continue;
    const hasChanged = ({ id }: Dataset) => results.find((result) => result.id === id)?.tables?.[0]?.data_changed;
    const changedStreams = named.filter(hasChanged);
    const datasets = withDownstream(project.datasets, changedStreams).filter((dataset) => !named.includes(dataset));
    if (datasets.length) results.push(...(await runWithTaskList(backend, { ...plan, datasets })));
    if (!reportRun(plan, results, json && "json line")) return;
  }
}
