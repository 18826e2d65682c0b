import { accessSync, constants, mkdirSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import type { Dataset } from "../../config/dataset";
import { seriesPath } from "../../config/names";
import type { Project } from "../../config/project";
import { catalogTables, jobSpec } from "../../config/spec/job-spec";
import { LakeError } from "../../errors";
import { cacheFolder } from "../../toolchain/cache";
import { type JarSet, jdbcDriverJars } from "../../toolchain/jars";
import { type SparkToolchain, sparkToolchain } from "../../toolchain/spark";
import { openWarehouse, type Warehouse } from "../../warehouse/open";
import { localQuery } from "../../warehouse/read";
import { type Backend, blockedResult, type JobResult, type RunListener, type RunPlan, skippedResult } from "../backend";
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

/** Runs datasets one after another, all in one JVM. */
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
    for (const dataset of plan.datasets) {
      const result =
        plan.sources.get(dataset.id)?.url === null
          ? skippedResult(dataset.id, `It has no sample. Put one in datasets/${dataset.id}/sample/, or give --source.`)
          : (blockedResult(plan, dataset, results) ?? (await this.runJob(dataset, plan, now, listener)));
      results.set(dataset.id, result);
      listener.result(result);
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

  private async runJob(dataset: Dataset, plan: RunPlan, now: string, listener: RunListener): Promise<JobResult> {
    const [opened, toolchain] = await this.openWithToolchain();
    this.closing.signal.throwIfAborted();
    this.worker ??= this.startWorker(opened, toolchain, plan);
    const { log } = this.worker.options;
    const warehouse = this.dryRunWarehouse ?? this.location;
    const spec = jobSpec(this.project, dataset);
    const source = plan.sources.get(dataset.id);
    const run = {
      warehouse,
      run_id: plan.id,
      run_date: plan.date,
      source: source?.url,
      sample: source?.sample,
      force: plan.force,
      dry_run: plan.dryRun,
      action: plan.action,
      to: plan.to ?? {},
      backfill: plan.backfill?.[dataset.id],
      importing: plan.importing,
      accepting: plan.accepting?.[dataset.id],
      no_reuse: Boolean(plan.noReuse),
      full_refresh: Boolean(plan.fullRefresh),
      repair_follows: Boolean(plan.repairFollows),
      // Sync only to an overridden endpoint. The table in the real DynamoDB belongs to a deployed environment.
      sync: Boolean(process.env.AWS_ENDPOINT_URL_DYNAMODB || process.env.AWS_ENDPOINT_URL),
    };
    const started_at = `${new Date().toISOString().slice(0, 19)}+00:00`;
    try {
      const result = await this.worker.run({ spec, run, now }, ({ begun, progress }) => {
        if (begun && !opened.s3) this.cleanUp = prepareCleanup(warehouse, spec, plan.id);
        if (progress) listener.progress(dataset.id, progress);
      });
      this.cleanUp = undefined;
      return result.status === "failed" ? { ...result, log } : result;
    } catch (error) {
      this.closing.signal.throwIfAborted();
      if (!(error instanceof LakeError) || plan.dryRun) throw error;
      // The next dataset gets a new JVM.
      await this.stopWorker();
      const result = {
        id: dataset.id,
        action: plan.action,
        status: "failed",
        reason: error.message,
        rows: null,
      } as const;
      if (!opened.s3) {
        const stored = { format: 1, ...result, run_id: plan.id, run_date: plan.date, started_at, tables: [] };
        writeCrashResult(join(warehouse, spec.results_path, `${plan.id}.json`), stored);
      }
      return { ...result, log };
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
