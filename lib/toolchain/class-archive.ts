// An archive of the classes that a load uses, ready parsed, from which a JVM starts far sooner.
import { spawn } from "node:child_process";
import { existsSync, rmSync, statSync } from "node:fs";
import { setPriority } from "node:os";
import { delimiter, dirname, join } from "node:path";
import type { LakeError } from "../errors";
import { PACKAGE_ROOT } from "../package-root";
import { installed, placeOf, runInstaller } from "./cache";

/** The Java, and the jars with which every class path starts. */
interface Basis {
  javaHome: string;
  baseJars: string[];
}

export const ARCHIVE_COMMAND = "archive-classes";

const CLI = join(PACKAGE_ROOT, "dist", "lake.js");

/** Java passes over an archive once it or a jar has another time. */
function identityOf({ javaHome, baseJars }: Basis) {
  const paths = [join(javaHome, "lib"), ...baseJars.map(dirname)];
  return { name: "classes", recipe: paths.map((path) => `${path} ${statSync(path).mtimeMs}`).join() };
}

/** Java's options. A JVM that the archive does not fit starts without it, and says nothing. */
export function archiveOptions(basis: Basis): string[] {
  if (process.env.LAKE_CLASS_LIST) return [`-XX:DumpLoadedClassList=${process.env.LAKE_CLASS_LIST}`];
  const { folder, ready } = placeOf(identityOf(basis));
  return ready() ? [`-XX:SharedArchiveFile=${join(folder, "spark.jsa")}`, "-Xlog:disable"] : [];
}

/** It takes a minute or two, for which nobody is to wait. A machine for one CI run would never gain by it. */
export function archiveInBackground(basis: Basis): void {
  const { folder, ready } = placeOf(identityOf(basis));
  const isUnderWay = existsSync(`${folder}.lock`) && Date.now() - statSync(`${folder}.lock`).mtimeMs < 60_000;
  if (ready() || isUnderWay || process.env.CI) return;
  const env = { ...process.env, TMPDIR: undefined };
  const child = spawn(process.execPath, [CLI, ARCHIVE_COMMAND], { cwd: "/", env, detached: true, stdio: "ignore" });
  child.on("error", () => {}).unref();
  if (child.pid) setPriority(child.pid, 19);
}

/** Learns the classes from the starter project's sample. A Java that cannot make archives is not asked again. */
export async function archiveClasses(basis: Basis): Promise<void> {
  await installed({
    ...identityOf(basis),
    title: "an archive of Spark's classes, for a quicker start",
    prerequisite: async () => join(basis.javaHome, "bin", "java"),
    async build(folder, java) {
      const [list, warehouse, advice] = [join(folder, "list"), join(folder, "lake"), "The archive could not be made."];
      const places = ["--project", join(PACKAGE_ROOT, "templates", "starter"), "--warehouse", warehouse];
      const env = { ...process.env, LAKE_CLASS_LIST: list, LAKE_SPARK_CONF: "" };
      await runInstaller(process.execPath, [CLI, "run", "--sample", "--no-warm", ...places], advice, env);
      rmSync(warehouse, { recursive: true });
      const files = [`-XX:SharedClassListFile=${list}`, `-XX:SharedArchiveFile=${join(folder, "spark.jsa")}`];
      const dump = ["-Xshare:dump", "-XX:+UseSerialGC", ...files, "-cp", basis.baseJars.join(delimiter)];
      await runInstaller(java, dump, advice).catch((error: LakeError) => console.error(error.message));
    },
  });
}
