import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { LakeError } from "../errors";
import { PACKAGE_ROOT } from "../package-root";
import { cacheEntry, cacheFolder, ensureInstalled, runInstaller } from "./cache";

const UV = "uv==0.13.15";
const NETWORK_ADVICE = "Check the network, then run the command again.";

/** The dependency groups of pyproject.toml, each locked in requirements/<group>.txt. */
export const DEPENDENCY_GROUPS = {
  local: "Spark, Delta and Glue 5.0's Python libraries (once, about 450 MB)",
  dev: "the test tools",
  glue: "an environment with only Glue 5.0's libraries",
  java: "Java 17",
  trino: "Java 25, for Trino",
  aws: "the AWS mocks",
  dbt: "dbt, for the benchmark",
  sqlmesh: "SQLMesh, for the benchmark",
  koheesio: "Koheesio, for the benchmark",
  archives: "git-history and dlt, for the benchmark",
};

export function systemPython(): string {
  const works = (name: string, code: string) => spawnSync(name, ["-c", code]).status === 0;
  const python = ["python3", "python"].find((name) => works(name, "import sys; assert sys.version_info >= (3, 8)"));
  if (!python) throw new LakeError("Python 3 is missing. Install Python 3.8 or newer, then run the command again.");
  return python;
}

/** Returns the path of uv, which builds the environments. It is installed with pip, so only Python is required. */
export async function uv(): Promise<string> {
  const binary = join("uv", "bin", "uv");
  const folder = await ensureInstalled({
    name: "uv",
    recipe: UV,
    title: "uv",
    needs: binary,
    prerequisite: async () => systemPython(),
    async build(folder, python) {
      let pip = python;
      if (spawnSync(pip, ["-m", "pip", "--version"]).status !== 0) {
        if (spawnSync(pip, ["-m", "venv", join(folder, "pip")]).status !== 0) {
          throw new LakeError(
            "Python's pip is missing. Install it (python3-pip on Debian and Ubuntu), then run the command again.",
          );
        }
        pip = join(folder, "pip", "bin", "python");
      }
      const args = [
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-user",
        "--only-binary=:all:",
        "--target",
        join(folder, "uv"),
        UV,
      ];
      await runInstaller(pip, args, `uv could not be installed. ${NETWORK_ADVICE}`, {
        ...process.env,
        PIP_REQUIRE_VIRTUALENV: "0",
      });
    },
  });
  return join(folder, binary);
}

/** uv ignores pip's settings, so pip's index URL is passed to it explicitly. */
export function uvEnvironment(): NodeJS.ProcessEnv {
  const fromPip = spawnSync(systemPython(), ["-m", "pip", "config", "get", "global.index-url"], { encoding: "utf8" });
  const index = process.env.PIP_INDEX_URL || fromPip.stdout.trim();
  return { UV_CACHE_DIR: join(cacheFolder(), "downloads"), ...(index && { UV_DEFAULT_INDEX: index }), ...process.env };
}

const lockFileOf = (group: string) => join(PACKAGE_ROOT, "requirements", `${group}.txt`);

const cacheIdentity = (group: string) => ({
  name: `python-${group}`,
  recipe: readFileSync(lockFileOf(group), "utf8"),
  needs: join("bin", "python"),
});

export function installedEnvironment(group: keyof typeof DEPENDENCY_GROUPS): string | undefined {
  const { folder, ready } = cacheEntry(cacheIdentity(group));
  return ready() ? folder : undefined;
}

/** Returns the folder of a virtual environment with exactly one locked group, and installs it on first use. */
export async function pythonEnvironment(group: keyof typeof DEPENDENCY_GROUPS): Promise<string> {
  return ensureInstalled({
    ...cacheIdentity(group),
    title: DEPENDENCY_GROUPS[group],
    prerequisite: uv,
    async build(folder, uv) {
      const env = uvEnvironment();
      // Glue runs Python 3.11, which uv downloads if necessary. The fallback is 3.12, the last version for which Glue's
      // NumPy and Arrow have wheels.
      const create = (version: string) =>
        runInstaller(
          uv,
          ["venv", "--no-project", "--python", version, folder],
          "Python 3.11 is missing, and could not be downloaded. Install it, then run the command again.",
          env,
        );
      await create("3.11").catch(() => create("3.12"));
      const args = ["pip", "sync", "--compile-bytecode", "--python", pythonIn(folder), lockFileOf(group)];
      await runInstaller(uv, args, `The Python packages could not be installed. ${NETWORK_ADVICE}`, env);
    },
  });
}

export const pythonIn = (environment: string): string => join(environment, "bin", "python");

export function packageIn(environment: string, name: string): string {
  const folders = ["3.11", "3.12"].map((version) =>
    join(environment, "lib", `python${version}`, "site-packages", name),
  );
  return folders.find(existsSync) ?? name;
}

/** Returns the environment for a Python process that imports the runtime and none of the user's installed packages. */
export function pythonVariables(): NodeJS.ProcessEnv {
  const { PYTHONHOME, ...inherited } = process.env;
  return {
    ...inherited,
    PYTHONPATH: join(PACKAGE_ROOT, "shared"),
    PYTHONUTF8: "1",
    PYTHONUNBUFFERED: "1",
  };
}
