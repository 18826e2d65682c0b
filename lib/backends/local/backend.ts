import { accessSync, constants, mkdirSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { type Job, jobsOf } from "../../config/jobs";
import { seriesPath } from "../../config/names";
import type { Project } from "../../config/project";
import { catalogTables, jobSpec, manyTableSpec } from "../../config/spec/job-spec";
import { LakeError } from "../../errors";
import { cacheFolder } from "../../toolchain/cache";
import { type JarSet, jdbcDriverJars } from "../../toolchain/jars";
import { type SparkToolchain, sparkToolchain } from "../../toolchain/spark";
import { openWarehouse, type Warehouse } from "../../warehouse/open";
import { localQuery } from "../../warehouse/read";
import {
  type Backend,
  blockedResult,
  isForced,
  type JobResult,
  type RunListener,
  type RunPlan,
  skippedResult,
} from "../backend";
import { hasFewRows } from "./few-rows";
import { cloneTable, prepareCleanup, writeCrashResult } from "./folders";
import { Worker } from "./worker";

export function extraJars({ datasets }: Project, s3?: Warehouse["s3"]): JarSet[] {
  const topics = datasets.flatMap(({ config }) => config.kafka ?? []);
  const needed = { s3, kafka: topics.length, msk: topics.some(({ msk_iam }) => msk_iam) };
  const drivers = new Set(
    datasets.flatMap(({ config }) => (config.database ? jdbcDriverJars(config.database.url) : [])),
  );
  return [...(["s3", "kafka", "msk"] as const).filter((set) => needed[set]), ...drivers];
}

/** Returns the fields of `Run` in shared/runtime/spec.py for one dataset. */
function runArguments(plan: RunPlan, id: string, warehouse: string) {
  const source = plan.sources.get(id);
  return {
    warehouse,
    run_id: plan.id,
    run_date: plan.date,
    source: source?.url,
    sample: source?.sample,
    force: isForced(plan, id),
    dry_run: plan.dryRun,
    action: plan.action,
    to: plan.to ?? {},
    backfill: plan.backfill?.[id],
    importing: plan.importing,
    accepting: plan.accepting?.[id],
    no_reuse: Boolean(plan.noReuse),
    full_refresh: Boolean(plan.fullRefresh),
    repair_follows: Boolean(plan.repairFollows),
    // Sync only to an overridden endpoint. The table in the real DynamoDB belongs to a deployed environment.
    sync: Boolean(process.env.AWS_ENDPOINT_URL_DYNAMODB || process.env.AWS_ENDPOINT_URL),
  };
}

/** Runs jobs one after another, all in one JVM. */
export class LocalBackend implements Backend {
  private prepared?: Promise<[Warehouse, SparkToolchain]>;
  private worker?: Worker;
  private dryRunWarehouse?: string;
  private cleanUp?: () => void;
  private readonly closing = new AbortController();

  constructor(
    private readonly project: Project,
    private readonly location: string,
    private readonly warm = false,
  ) {}

  async prepare(): Promise<void> {
    await this.openWithToolchain();
  }

  async run(plan: RunPlan, listener: RunListener): Promise<void> {
    const results = new Map<string, JobResult>();
    const now = new Date().toISOString();
    const finish = (result: JobResult) => {
      results.set(result.id, result);
      listener.result(result);
    };
    for (const job of jobsOf(plan.datasets)) {
      for (const dataset of job.datasets) {
        const noSample = `It has no sample. Put one in datasets/${job.id}/sample/, or give --source.`;
        const hasNoSample = plan.sources.get(dataset.id)?.url === null;
        const skipped = hasNoSample ? skippedResult(dataset.id, noSample) : blockedResult(plan, dataset, results);
        if (skipped) finish(skipped);
      }
      for (const unblocked of jobsOf(job.datasets.filter(({ id }) => !results.has(id))))
        await this.runJob(unblocked, plan, now, { progress: listener.progress, result: finish });
    }
    // A backfill's intermediate snapshots are kept until it succeeds, so that a retry can resume from them.
    if (plan.backfill && !plan.dryRun && [...results.values()].every(({ status }) => status !== "failed"))
      await this.worker?.run({ remove: plan.datasets.map(({ id }) => `${this.location}/${seriesPath(id)}`) });
  }

  async *query(sql: string) {
    yield* localQuery(this.project, await this.warehouse(), sql, this.closing.signal);
  }

  warehouse(): Promise<Warehouse> {
    return openWarehouse(this.project, this.location, false);
  }

  dryRunCopy(): Warehouse | undefined {
    return this.dryRunWarehouse ? { location: this.dryRunWarehouse, home: this.dryRunWarehouse } : undefined;
  }

  async sleep(seconds: number): Promise<void> {
    this.worker?.unlockWarehouse();
    await setTimeout(seconds * 1000, undefined, { signal: this.closing.signal });
  }

  /** A local run records its own crashes, in `runJob`. */
  async lastCrash(): Promise<undefined> {}

  async close(signal?: NodeJS.Signals): Promise<string | undefined> {
    const worker = this.worker;
    this.closing.abort();
    await this.stopWorker();
    if (!signal) worker?.release();
    return this.prepared && "Each table is as its last finished load left it.";
  }

  private openWithToolchain(): Promise<[Warehouse, SparkToolchain]> {
    this.prepared ??= openWarehouse(this.project, this.location, true).then(async (warehouse) => [
      warehouse,
      await sparkToolchain(undefined, extraJars(this.project, warehouse.s3)),
    ]);
    return this.prepared;
  }

  /** Reports a result for each of the job's datasets. */
  private async runJob(job: Job, plan: RunPlan, now: string, listener: RunListener): Promise<void> {
    const [opened, toolchain] = await this.openWithToolchain();
    this.closing.signal.throwIfAborted();
    this.worker ??= this.startWorker(opened, toolchain, plan);
    const { log } = this.worker.options;
    const warehouse = this.dryRunWarehouse ?? this.location;
    const manyTables = job.hasManyTables ? manyTableSpec(this.project, job) : undefined;
    const specs = manyTables?.members ?? [jobSpec(this.project, job.datasets[0])];
    const runs = specs.map(({ id }) => runArguments(plan, id, warehouse));
    const request = manyTables ? { spec: manyTables, runs, now } : { spec: specs[0], run: runs[0], now };
    const unfinished = new Set(specs.map(({ id }) => id));
    const finish = (result: JobResult) => {
      unfinished.delete(result.id);
      listener.result(result.status === "failed" ? { ...result, log } : result);
    };
    const started_at = `${new Date().toISOString().slice(0, 19)}+00:00`;
    try {
      const result = await this.worker.run(request, ({ begun, id, progress, member }) => {
        if (begun && !opened.s3) this.cleanUp = prepareCleanup(warehouse, specs, plan.id);
        if (progress) for (const shown of id ? [id] : [...unfinished].slice(0, 1)) listener.progress(shown, progress);
        if (member) finish(member);
      });
      this.cleanUp = undefined;
      if (!manyTables) finish(result);
    } catch (error) {
      this.closing.signal.throwIfAborted();
      if (!(error instanceof LakeError) || plan.dryRun) throw error;
      // The next job gets a new JVM.
      await this.stopWorker();
      for (const { id, results_path } of specs.filter(({ id }) => unfinished.has(id))) {
        const result = { id, action: plan.action, status: "failed", reason: error.message, rows: null } as const;
        const stored = { format: 1, ...result, run_id: plan.id, run_date: plan.date, started_at, tables: [] };
        if (!opened.s3) writeCrashResult(join(warehouse, results_path, `${plan.id}.json`), stored);
        finish(result);
      }
    }
  }

  private startWorker(warehouse: Warehouse, toolchain: SparkToolchain, plan: RunPlan): Worker {
    const home = plan.dryRun ? join(cacheFolder(), "dry-runs", plan.id) : warehouse.home;
    try {
      mkdirSync(home, { recursive: true });
      accessSync(home, constants.W_OK);
    } catch (error) {
      throw new LakeError(
        `${home} cannot be written (${(error as NodeJS.ErrnoException).code}). Give another --warehouse.`,
      );
    }
    const worker = new Worker(toolchain, {
      log: join(home, "logs", `${plan.id}.log`),
      lockFolder: home,
      s3: warehouse.s3,
      fewRows: !warehouse.s3 && hasFewRows(plan, this.location),
      warm: this.warm,
    });
    if (plan.dryRun && (plan.action === "load" || plan.backfill)) {
      this.dryRunWarehouse = join(worker.scratch, "warehouse");
      for (const { path } of catalogTables(this.project))
        cloneTable(join(this.location, path), join(this.dryRunWarehouse, path));
    }
    return worker;
  }

  private async stopWorker(): Promise<void> {
    await this.worker?.stop();
    this.cleanUp?.();
    this.worker = this.cleanUp = undefined;
  }
}
