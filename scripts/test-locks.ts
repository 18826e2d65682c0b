import { join } from "node:path";
import { lock } from "proper-lockfile";

/**
 * The slow test files all start at the same time, and wait for one of these locks. Only one file uses Spark at a
 * time, one more does work that needs no Spark, and one installs system packages.
 */
export type TestLock = "spark" | "other" | "apt";

/** Waits for the lock, and returns the function that releases it. A caller that polls more often gets it sooner. */
export function acquire(name: TestLock, pollMilliseconds = 1000): Promise<() => Promise<void>> {
  const retries = { retries: Math.ceil((4 * 3_600_000) / pollMilliseconds), factor: 1, minTimeout: pollMilliseconds };
  return lock(join(process.env.LAKE_TEST_LOCKS ?? "", name), { realpath: false, retries, stale: 600_000 });
}
