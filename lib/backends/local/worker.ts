import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, mkdirSync, mkdtempSync, openSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { setTimeout } from "node:timers/promises";
import { LakeError } from "../../errors";
import { buildClassArchiveInBackground } from "../../toolchain/class-archive";
import { FEW_ROWS_SETTINGS, type SparkToolchain, sparkVariables } from "../../toolchain/spark";
import { s3Settings } from "../../warehouse/open";
import type { S3Access } from "../../warehouse/s3";
import type { JobResult } from "../backend";
import { warmJvmRequest } from "./warm-jvm";

interface WorkerEvent {
  /** The member of a many-table dataset that `progress` is about. */
  id?: string;
  progress?: string;
  /** A member's result. The event with `result` follows when all members have ended. */
  member?: JobResult;
  begun?: true;
  result?: object;
  fatal?: string;
  /** The process group of a leased warm JVM, and whether the JVM was started for this worker. */
  jvm?: { pid: number; is_new: boolean };
  returned?: true;
}

export interface WorkerOptions {
  log: string;
  /** The folder that the worker locks when it starts its first job. */
  lockFolder: string;
  s3?: S3Access;
  fewRows: boolean;
  /** Whether to lease the warm JVM, which keeps running between commands. */
  warm: boolean;
}

/** The Python process of shared/local/worker.py, with its JVM. It runs one job at a time. */
export class Worker {
  readonly scratch = mkdtempSync(join(tmpdir(), "lake-"));
  /** This is set once the worker has leased the warm JVM. */
  jvm: WorkerEvent["jvm"];
  private isBusy = false;
  private readonly child: ChildProcess;
  private readonly events: AsyncIterator<string>;

  constructor(
    private readonly toolchain: SparkToolchain,
    readonly options: WorkerOptions,
  ) {
    mkdirSync(dirname(options.log), { recursive: true });
    const output = openSync(options.log, "a");
    const { log, s3, fewRows, warm } = options;
    const settings = s3 ? s3Settings(s3) : {};
    // The worker gets a separate process group, so that Ctrl-C reaches only the CLI, and so that one signal kills both
    // Python and Java.
    this.child = spawn(toolchain.python, ["-m", "local.worker", options.lockFolder], {
      cwd: this.scratch,
      env: {
        ...sparkVariables(
          toolchain,
          { log, scratch: this.scratch },
          { ...(fewRows && FEW_ROWS_SETTINGS), ...settings },
        ),
        ...s3?.variables,
      },
      stdio: ["pipe", output, output, "pipe"],
      detached: true,
    });
    closeSync(output);
    // These errors can be ignored, because a dead worker is detected when its event stream ends.
    this.child.on("error", () => {}).stdin?.on("error", () => {});
    this.events = createInterface({ input: this.child.stdio[3] as Readable })[Symbol.asyncIterator]();
    this.send({ warm: warm && warmJvmRequest(toolchain, settings, fewRows, s3?.variables) });
  }

  async run<Result = JobResult>(request: object, onEvent?: (event: WorkerEvent) => void): Promise<Result> {
    this.send(request);
    this.isBusy = true;
    for (;;) {
      const line = await this.events.next();
      const event: WorkerEvent = line.done ? { fatal: "it may have run out of memory" } : JSON.parse(line.value);
      if (event.fatal) throw new LakeError(`Spark stopped: ${event.fatal}`);
      this.jvm = event.jvm ?? this.jvm;
      this.isBusy = !event.result;
      if (event.result) return event.result as Result;
      onEvent?.(event);
    }
  }

  /** Releases the warehouse's lock until the next job. */
  unlockWarehouse(): void {
    this.send({});
  }

  /** Kills the worker. SIGKILL is safe because a Delta commit is atomic. A leased JVM keeps running if it is idle. */
  async stop(): Promise<void> {
    const keepsJvm = this.jvm && !this.isBusy;
    if (keepsJvm) {
      this.send({ leave: true });
      await this.events.next();
    }
    // Python goes first, or it would record the loss of its JVM as a failure of the job.
    await killGroup(this.child.pid);
    if (!keepsJvm) await killGroup(this.jvm?.pid);
    rmSync(this.scratch, { recursive: true, force: true, maxRetries: 3 });
  }

  /** Call this after `stop`, when a command ends normally. It announces a new warm JVM and builds the class archive. */
  release(): void {
    if (this.jvm?.is_new) console.error("Spark stays for 15 minutes, so the next command is quick. lake stop ends it.");
    buildClassArchiveInBackground(this.toolchain);
  }

  private send(request: object): void {
    this.child.stdin?.write(`${JSON.stringify(request)}\n`);
  }
}

async function killGroup(pid?: number): Promise<void> {
  const kill = () => {
    try {
      return pid !== undefined && process.kill(-pid, "SIGKILL");
    } catch {
      return false;
    }
  };
  // Attempts are limited because some containers never reap orphans, so a dead JVM stays in the process group.
  for (let tries = 0; kill() && tries < 20; tries++) await setTimeout(25);
}
