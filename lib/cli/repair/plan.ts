import type { RunPlan } from "../../backends/backend";
import type { Dataset } from "../../config/dataset";
import { withUpstream } from "../../config/graph";
import type { Project } from "../../config/project";
import { jobSpec } from "../../config/spec/job-spec";
import type { BackfillSpec } from "../../config/spec/job-types";
import type { Obstacle, Staleness } from "../../operate/responses";
import type { Warehouse } from "../../warehouse/open";
import { startOperateCommand } from "../../warehouse/read";

/** The arguments of the planner in shared/local/operate/repair.py. Each mapping is keyed by dataset id. */
export interface RepairRequest {
  /** The dates that the user asked a dataset to load, and that its load left to the repair. */
  requested?: Record<string, string[]>;
  only_requested?: boolean;
  /** The dates that a dataset has just failed to load. */
  excluded?: Record<string, string[]>;
  /** The date from which a dataset is left as it is, because its load of that date has just failed or was skipped. */
  excluded_from?: Record<string, string>;
  is_dry_run?: boolean;
}

export interface RepairAnswer {
  parts: Record<string, Pick<BackfillSpec, "dates" | "replayed" | "basis" | "reads" | "raw" | "warnings">>;
  stale: Record<string, Staleness>;
  /** For each dataset that cannot load a requested date, the obstacle. */
  refused: Record<string, Obstacle>;
}

export type RepairPlanner = (targets: Dataset[], request?: RepairRequest) => Promise<RepairAnswer>;

/** Starts a process that answers one request. Starting it before a load hides the time that it needs to start. */
export async function startRepairPlanner(project: Project, warehouse: Warehouse): Promise<RepairPlanner> {
  const ask = await startOperateCommand<RepairAnswer>(warehouse, "repair");
  return (targets, request = {}) => {
    const specs = withUpstream(project.datasets, targets).map((dataset) => jobSpec(project, dataset));
    return ask({ specs, targets: targets.map(({ id }) => id), ...request });
  };
}

/** A repair runs as a backfill whose dates are the stale ones. `realWarehouse` has the raw files for a dry run. */
export function repairPlan(
  project: Project,
  { parts }: RepairAnswer,
  { id, force, forced, dryRun }: Pick<RunPlan, "id" | "force" | "forced" | "dryRun">,
  realWarehouse: string,
): RunPlan {
  const shared = {
    given: {},
    series: Object.keys(parts),
    rebuild: false,
    repair: true,
    first: "",
    changes_only: false,
    skip_failed: true,
    warehouse: dryRun ? realWarehouse : null,
  };
  return {
    id,
    action: "backfill",
    date: new Date().toISOString().slice(0, 10),
    named: [],
    datasets: project.datasets.filter((dataset) => parts[dataset.id]),
    sources: new Map(),
    force,
    forced,
    dryRun,
    backfill: Object.fromEntries(Object.entries(parts).map(([name, part]) => [name, { ...part, ...shared }])),
  };
}
