// Every npm script starts here. This file runs before any package is installed, so it uses only Node's own modules.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

/** @param {string} command @param {string[]} args @param {string} [advice] */
function run(command, args, advice) {
  const { status } = spawnSync(command, args, { stdio: "inherit" });
  if (status === 0) return;
  if (advice) console.error(advice);
  process.exit(status || 1);
}

if (Number.parseInt(process.versions.node, 10) < 20) {
  console.error(`Node ${process.versions.node} is too old. Install Node 20 or newer.`);
  process.exit(1);
}
if (process.platform === "win32") {
  console.error("A local Spark needs Linux or macOS. Install WSL, and run this there.");
  process.exit(1);
}

// The build writes this copy of the lock file, so the copy exists only after an install has finished.
const installed = "node_modules/.installed-lock";
if (!existsSync(installed) || readFileSync(installed, "utf8") !== readFileSync("package-lock.json", "utf8")) {
  console.error("Installing the npm packages…");
  const quietFlags = ["--no-audit", "--no-fund", "--loglevel=error"];
  run(
    "npm",
    ["ci", "--include=dev", "--ignore-scripts", ...quietFlags],
    "The npm packages could not be installed. Check the network, then try again.",
  );
}
await import("./build.mjs");
run(process.execPath, ["--import", "tsx", "scripts/tasks.ts", ...process.argv.slice(2)]);
