// Builds a class data sharing (CDS) archive of the classes that a load uses, so that a JVM starts much faster.
import { spawn } from "node:child_process";
import { existsSync, rmSync, statSync } from "node:fs";
import { setPriority } from "node:os";
import { delimiter, dirname, join } from "node:path";
import type { LakeError } from "../errors";
import { PACKAGE_ROOT } from "../package-root";
import { cacheEntry, ensureInstalled, runInstaller } from "./cache";

/** The Java installation, and the jars that every class path starts with. */
interface JvmSetup {
  javaHome: string;
  baseJars: string[];
}

export const ARCHIVE_COMMAND = "archive-classes";

const CLI = join(PACKAGE_ROOT, "dist", "lake.js");

/** Java ignores an archive if the modification time of Java or of a jar changes, so the recipe includes the times. */
function cacheIdentity({ javaHome, baseJars }: JvmSetup) {
  const paths = [join(javaHome, "lib"), ...baseJars.map(dirname)];
  return { name: "classes", recipe: paths.map((path) => `${path} ${statSync(path).mtimeMs}`).join() };
}

/** Returns the Java options for the archive. A JVM that cannot use the archive silently starts without it. */
export function classArchiveOptions(setup: JvmSetup): string[] {
  if (process.env.LAKE_CLASS_LIST) return [`-XX:DumpLoadedClassList=${process.env.LAKE_CLASS_LIST}`];
  const { folder, ready } = cacheEntry(cacheIdentity(setup));
  return ready() ? [`-XX:SharedArchiveFile=${join(folder, "spark.jsa")}`, "-Xlog:disable"] : [];
}

/** Builds the archive in the background, since it takes a minute or two. A CI machine would never benefit from it. */
export function buildClassArchiveInBackground(setup: JvmSetup): void {
  const { folder, ready } = cacheEntry(cacheIdentity(setup));
  const isBuilding = existsSync(`${folder}.lock`) && Date.now() - statSync(`${folder}.lock`).mtimeMs < 60_000;
  if (ready() || isBuilding || process.env.CI) return;
  const env = { ...process.env, TMPDIR: undefined };
  const child = spawn(process.execPath, [CLI, ARCHIVE_COMMAND], { cwd: "/", env, detached: true, stdio: "ignore" });
  child.on("error", () => {}).unref();
  if (child.pid) setPriority(child.pid, 19);
}

/**
 * Builds the archive from the classes that the starter project's sample run loads. If this Java cannot create archives,
 * the failure is cached and the build is not retried.
 */
export async function archiveClasses(setup: JvmSetup): Promise<void> {
  await ensureInstalled({
    ...cacheIdentity(setup),
    title: "an archive of Spark's classes, for a quicker start",
    prerequisite: async () => join(setup.javaHome, "bin", "java"),
    async build(folder, java) {
      const list = join(folder, "list");
      const warehouse = join(folder, "lake");
      const advice = "The archive could not be made.";
      const pathArgs = ["--project", join(PACKAGE_ROOT, "templates", "starter"), "--warehouse", warehouse];
      const env = { ...process.env, LAKE_CLASS_LIST: list, LAKE_SPARK_CONF: "" };
      await runInstaller(process.execPath, [CLI, "run", "--sample", "--no-warm", ...pathArgs], advice, env);
      rmSync(warehouse, { recursive: true });
      const files = [`-XX:SharedClassListFile=${list}`, `-XX:SharedArchiveFile=${join(folder, "spark.jsa")}`];
      const dump = ["-Xshare:dump", "-XX:+UseSerialGC", ...files, "-cp", setup.baseJars.join(delimiter)];
      await runInstaller(java, dump, advice).catch((error: LakeError) => console.error(error.message));
    },
  });
}
