import { rmSync } from "node:fs";
import { join } from "node:path";
import type { Dataset } from "../../config/dataset";
import type { Project } from "../../config/project";
import { jobSpec } from "../../config/spec/job-spec";
import type { DatasetPlan } from "../../config/spec/job-types";
import { cacheFolder } from "../../toolchain/cache";
import { sparkToolchain } from "../../toolchain/spark";
import type { Warehouse } from "../../warehouse/open";
import { extraJars } from "./backend";
import { Worker } from "./worker";

/** Evaluates the datasets of `lake plan` on this machine. Its log and lock are outside the warehouse. */
export class PlanRunner {
  readonly log = join(cacheFolder(), "plan.log");
  private worker?: Worker;

  constructor(
    private readonly project: Project,
    private readonly warehouse: Warehouse,
    private readonly warm: boolean,
  ) {}

  /** Call this in run order. `PlanEvaluator.evaluate` in shared/local/plan describes the options. */
  async evaluate(dataset: Dataset, options: { is_selected: boolean; local_source: string | null }) {
    const request = { plan: { dataset: dataset.id, ...options } };
    if (this.worker) return this.worker.run<DatasetPlan>(request);
    const { location, s3 } = this.warehouse;
    const toolchain = await sparkToolchain(undefined, extraJars(this.project, s3));
    rmSync(this.log, { force: true });
    this.worker = new Worker(toolchain, { log: this.log, lockFolder: ".", s3, fewRows: false, warm: this.warm });
    const specs = this.project.datasets.map((other) => jobSpec(this.project, other));
    return this.worker.run<DatasetPlan>({ ...request, specs, warehouse: location });
  }

  async close(signal?: NodeJS.Signals): Promise<undefined> {
    await this.worker?.stop();
    if (!signal) this.worker?.release();
  }
}
