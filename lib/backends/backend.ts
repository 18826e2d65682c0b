import type { Dataset } from "../config/dataset";
import type { AcceptSpec, BackfillSpec, ImportSpec, JobResult as StoredResult } from "../config/spec/job-types";
import type { Warehouse } from "../warehouse/open";
import type { QueryPart } from "../warehouse/read";

/** The target of a command: either a warehouse that local Spark writes, or a deployed environment. */
export interface Backend {
  /** Resolves once every dataset in the plan has a result. */
  run(plan: RunPlan, listener: RunListener): Promise<void>;
  query(sql: string): AsyncIterable<QueryPart>;
  /** Opens the warehouse for reading from this machine. */
  warehouse(): Promise<Warehouse>;
  /** Returns the temporary copy of the warehouse that a dry run has written to. */
  dryRunCopy?(): Warehouse | undefined;
  /** Returns the failure of the job's last run, if the job could not record it, as after a timeout. */
  lastCrash(jobId: string): Promise<Crash | undefined>;
  /** Installs and checks what `run` needs, before the task list is drawn. */
  prepare(): Promise<void>;
  /** Sleeps, and releases the warehouse's lock in the meantime so that other commands can run. */
  sleep?(seconds: number): Promise<void>;
  /** Stops whatever is still running. After a signal, returns a message that says what happened to the work. */
  close(signal?: NodeJS.Signals): Promise<string | undefined>;
}

export interface Crash {
  started_at: string;
  reason: string;
}

export interface RunPlan {
  id: string;
  /** Only a load continues to downstream datasets. */
  action: StoredResult["action"];
  /** The target of a restore. If no field is set, the restore undoes the last load or restore. */
  to?: { version?: number; timestamp?: string; loads?: number };
  /** A date or an ISO timestamp. At timestamp grain, today's date means the time at which the run started. */
  date: string;
  /** The datasets that the user named. */
  named: Dataset[];
  /** The named datasets and any datasets downstream of them, in run order. */
  datasets: Dataset[];
  /** Replacements for source_url, by dataset id. */
  sources: Map<string, Source>;
  force: boolean;
  /** The ids of the datasets whose guards are overridden although `force` is false. */
  forced?: string[];
  dryRun: boolean;
  noReuse?: boolean;
  fullRefresh?: boolean;
  /** Whether the CLI runs a repair after this load. A job then leaves a date that is out of order to the repair. */
  repairFollows?: boolean;
  /** The stale dates that each dataset accepts, by dataset id. */
  accepting?: Record<string, AcceptSpec>;
  /** Each dataset's part of a backfill, a rebuild or a repair, by dataset id. */
  backfill?: Record<string, BackfillSpec>;
  importing?: ImportSpec;
}

/** A null `url` means that the dataset has no sample, and is skipped. */
export interface Source {
  url: string | null;
  sample: boolean;
}

export interface RunListener {
  progress(id: string, text: string): void;
  result(result: JobResult): void;
}

/** The result that a job stores under runs/. If the job never started, or crashed, most fields are missing. */
export type JobResult = Partial<StoredResult> &
  Required<Pick<StoredResult, "id" | "status" | "rows">> & { log?: string };

export const isForced = (plan: RunPlan, id: string): boolean => plan.force || Boolean(plan.forced?.includes(id));

export function skippedResult(id: string, reason: string): JobResult {
  return { id, status: "skipped", reason, rows: null };
}

/** Returns a "skipped" result if one of the dataset's sources did not succeed in this run. */
export function blockedResult(plan: RunPlan, dataset: Dataset, results: Map<string, JobResult>): JobResult | undefined {
  if (plan.action !== "load") return undefined;
  const blocker = dataset.sources
    .map(({ id }) => results.get(id))
    .find((result) => result && result.status !== "succeeded");
  if (!blocker) return undefined;
  const outcome = blocker.status === "failed" ? "failed" : "was skipped";
  return skippedResult(dataset.id, `It reads ${blocker.id}, which ${outcome}.`);
}
