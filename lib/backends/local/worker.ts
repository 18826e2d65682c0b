import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, mkdirSync, mkdtempSync, openSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { setTimeout } from "node:timers/promises";
import { LakeError } from "../../errors";
import { archiveInBackground } from "../../toolchain/class-archive";
import { FOR_FEW_ROWS, type SparkToolchain, sparkVariables } from "../../toolchain/spark";
import { s3Settings } from "../../warehouse/open";
import type { S3Access } from "../../warehouse/s3";
import type { JobResult } from "../backend";
import { warmJvm } from "./warm-jvm";

interface WorkerEvent {
  progress?: string;
  begun?: true;
  result?: object;
  fatal?: string;
  /** The process group of a borrowed JVM, and whether it was started for this. */
  jvm?: { pid: number; is_new: boolean };
  returned?: true;
}

export interface WorkerOptions {
  log: string;
  /** Locked from the first job on. */
  lockFolder: string;
  s3?: S3Access;
  fewRows: boolean;
  /** Borrow the JVM that stays between commands. */
  warm: boolean;
}

/** The Python process of shared/local/worker.py, with its JVM. It runs one job at a time. */
export class Worker {
  readonly scratch = mkdtempSync(join(tmpdir(), "lake-"));
  /** Set once it has borrowed one. */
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
    // In a process group of its own, so that Ctrl-C reaches the CLI alone and one signal ends Python and Java both.
    this.child = spawn(toolchain.python, ["-m", "local.worker", options.lockFolder], {
      cwd: this.scratch,
      env: {
        ...sparkVariables(toolchain, { log, scratch: this.scratch }, { ...(fewRows && FOR_FEW_ROWS), ...settings }),
        ...s3?.variables,
      },
      stdio: ["pipe", output, output, "pipe"],
      detached: true,
    });
    closeSync(output);
    // A worker that has died shows as the end of its events.
    this.child.on("error", () => {}).stdin?.on("error", () => {});
    this.events = createInterface({ input: this.child.stdio[3] as Readable })[Symbol.asyncIterator]();
    this.send({ warm: warm && warmJvm(toolchain, settings, fewRows, s3?.variables) });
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

  /** Until the next job. */
  yieldWarehouse(): void {
    this.send({});
  }

  /** A Delta commit is atomic, so nothing needs a gentler end than SIGKILL. A borrowed JVM is spared if it is idle. */
  async stop(): Promise<void> {
    if (this.jvm && !this.isBusy) {
      this.send({ leave: true });
      await this.events.next();
    } else await killGroup(this.jvm?.pid);
    await killGroup(this.child.pid);
    rmSync(this.scratch, { recursive: true, force: true, maxRetries: 3 });
  }

  /** Once the command is done, and the worker stopped. */
  takeLeave(): void {
    if (this.jvm?.is_new) console.error("Spark stays for 15 minutes, so the next command is quick. lake stop ends it.");
    archiveInBackground(this.toolchain);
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
  // The limit is for containers that never reap an orphan, where a dead JVM stays in the group.
  for (let tries = 0; kill() && tries < 20; tries++) await setTimeout(25);
}
