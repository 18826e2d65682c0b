import { join } from "node:path";
import { lock } from "proper-lockfile";

/**
 * The slow tests run side by side, but only one at a time uses Spark, and one more does other work such as an install.
 * Waits for that lane, and returns what frees it.
 */
export function turn(lane: "spark" | "other"): Promise<() => Promise<void>> {
  const retries = { retries: 7200, factor: 1, minTimeout: 1000 };
  return lock(join(process.env.LAKE_TEST_TURNS ?? "", lane), { realpath: false, retries, stale: 600_000 });
}
