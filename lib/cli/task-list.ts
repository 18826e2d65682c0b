import type { Backend, JobResult, RunPlan } from "../backends/backend";
import { headline } from "./run-summary";

/** Runs the plan and shows progress on stderr, as a live list in a terminal and as plain lines otherwise. */
export async function runWithTaskList(backend: Backend, plan: RunPlan): Promise<JobResult[]> {
  const results = new Map<string, JobResult>();
  if (process.stderr.isTTY && process.env.TERM !== "dumb") {
    await runLive(backend, plan, results);
  } else {
    await backend.run(plan, {
      progress: (id, text) => console.error(`${id}: ${text}`),
      result(result) {
        results.set(result.id, result);
        console.error(`${result.id}: ${result.status === "succeeded" ? headline(result, plan) : result.status}`);
      },
    });
  }
  return plan.datasets.flatMap(({ id }) => results.get(id) ?? []);
}

async function runLive(backend: Backend, plan: RunPlan, results: Map<string, JobResult>): Promise<void> {
  const { Listr, ListrLogger, ProcessOutput } = await import("listr2");
  const width = Math.max(...plan.datasets.map(({ id }) => id.length));
  const rows = new Map<string, { show(text: string): void; finish(result: JobResult): void }>();
  const allListed = promiseWithResolvers<void>();
  const logger = new ListrLogger({ useIcons: false, processOutput: new ProcessOutput(process.stderr, process.stderr) });
  const rendererOptions = { clearOutput: true, logger };
  const list = new Listr<object, "default", "default">(
    plan.datasets.map(({ id }) => ({
      title: id,
      async task(_, task) {
        const done = promiseWithResolvers<JobResult>();
        const show = (text: string) => {
          task.title = `${id.padEnd(width)}  ${text}`;
        };
        show("waiting");
        rows.set(id, { show, finish: done.resolve });
        if (rows.size === plan.datasets.length) allListed.resolve();
        const result = await done.promise;
        show(result.status === "succeeded" ? headline(result, plan) : result.status);
        if (result.status === "skipped") task.skip();
        if (result.status === "failed") throw new Error(task.title);
      },
    })),
    {
      concurrent: true,
      exitOnError: false,
      registerSignalListeners: false,
      rendererOptions,
      // listr2 switches to its fallback renderer when stdout is piped, but this list is drawn on stderr.
      fallbackRenderer: "default",
      fallbackRendererOptions: rendererOptions,
    },
  );
  const drawn = list.run();
  await allListed.promise;
  try {
    await backend.run(plan, {
      progress: (id, text) => rows.get(id)?.show(text),
      result(result) {
        results.set(result.id, result);
        rows.get(result.id)?.finish(result);
      },
    });
  } finally {
    for (const [id, row] of rows) row.finish({ id, status: "skipped", rows: null });
    await drawn;
  }
}

/** Node 20 lacks Promise.withResolvers. */
function promiseWithResolvers<T>(): { promise: Promise<T>; resolve(value: T): void } {
  let resolve: (value: T) => void = () => {};
  const promise = new Promise<T>((settle) => {
    resolve = settle;
  });
  return { promise, resolve };
}
