import { rmSync } from "node:fs";
import { join } from "node:path";
import type { Project } from "../../config/project";
import { jobSpec } from "../../config/spec/job-spec";
import type { CaseResult, CaseSpec } from "../../config/spec/job-types";
import { cacheFolder } from "../../toolchain/cache";
import { sparkToolchain } from "../../toolchain/spark";
import { extraJars } from "./backend";
import { Worker } from "./worker";

/** Runs the cases of `lake test` one after another, all in one JVM. It uses no warehouse. */
export class CaseRunner {
  readonly log = join(cacheFolder(), "test.log");
  private worker?: Worker;

  constructor(
    private readonly project: Project,
    private readonly warm: boolean,
  ) {}

  async run(testCase: CaseSpec): Promise<CaseResult> {
    if (this.worker) return this.worker.run<CaseResult>({ case: testCase });
    // Use the same jars as `lake run`, so that the two commands can share a warm JVM.
    const toolchain = await sparkToolchain(undefined, extraJars(this.project));
    rmSync(this.log, { force: true });
    this.worker = new Worker(toolchain, { log: this.log, lockFolder: ".", fewRows: true, warm: this.warm });
    const specs = this.project.datasets.map((dataset) => jobSpec(this.project, dataset));
    return this.worker.run<CaseResult>({ case: testCase, specs });
  }

  async close(signal?: NodeJS.Signals): Promise<undefined> {
    await this.worker?.stop();
    if (!signal) this.worker?.release();
  }
}
