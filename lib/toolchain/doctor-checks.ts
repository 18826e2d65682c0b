import { spawnSync } from "node:child_process";
import { accessSync, constants, existsSync, statfsSync } from "node:fs";
import { totalmem } from "node:os";
import { dirname } from "node:path";
import { LakeError } from "../errors";
import { type Finding, runCheck } from "../findings";
import { formatBytes } from "../format";
import { cacheFolder } from "./cache";
import { findSystemJava } from "./java";
import { installedEnvironment, pythonIn, systemPython } from "./python";
import { requireUnix, userSettings } from "./spark";

/** Runs the checks of `lake doctor` on this machine. It installs nothing. */
export async function checkMachine(): Promise<Finding[]> {
  const environment = installedEnvironment("local");
  const notInstalledYet = (subject: string, text: string): Finding => ({
    subject,
    status: "note",
    text: `${text} The first run installs it.`,
  });
  const java = findSystemJava();
  return [
    await runCheck("system", () => {
      requireUnix();
      userSettings();
      if (Number.parseInt(process.versions.node, 10) < 20)
        throw new LakeError(`Node ${process.versions.node} is too old. Install Node 20 or newer.`);
      if (totalmem() < 3e9)
        throw new LakeError(`${formatBytes(totalmem())} of memory is too little for Spark. Give it 4 GB.`);
      return `${process.platform}, Node ${process.versions.node}, ${formatBytes(totalmem())} of memory`;
    }),
    await runCheck("cache", () => checkCacheSpace(environment ? 0 : 2e9)),
    await runCheck("python", () => (environment ? pythonIn(environment) : systemPython())),
    java || installedEnvironment("java")
      ? { subject: "java", status: "ok", text: java ?? "Java 17, in the cache" }
      : notInstalledYet("java", "There is no Java 17."),
    environment
      ? await runCheck("spark", () => checkSpark(environment))
      : notInstalledYet("spark", "It is not in the cache yet."),
  ];
}

function checkCacheSpace(needed: number): string {
  let folder = cacheFolder();
  while (!existsSync(folder)) folder = dirname(folder);
  try {
    accessSync(`${folder}/.`, constants.W_OK);
  } catch {
    throw new LakeError(`${cacheFolder()} cannot be written. Set LAKE_CACHE_DIR to a writable folder.`);
  }
  const { bavail, bsize } = statfsSync(folder);
  if (bavail * bsize < needed)
    throw new LakeError(
      `${cacheFolder()} has ${formatBytes(bavail * bsize)} free, and needs ${formatBytes(needed)}. Make room, or set LAKE_CACHE_DIR.`,
    );
  return `${cacheFolder()}, with ${formatBytes(bavail * bsize)} free`;
}

function checkSpark(environment: string): string {
  const code = "import delta, duckdb, pyarrow, pyspark; print(pyspark.__version__)";
  const { status, stdout } = spawnSync(pythonIn(environment), ["-I", "-c", code], { encoding: "utf8" });
  if (status !== 0) throw new LakeError(`${environment} is damaged. Delete it, and the next run installs it again.`);
  return `Spark ${stdout.trim()} with Delta`;
}
