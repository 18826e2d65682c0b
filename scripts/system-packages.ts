// Finds and installs the system programs that the slow tests need.
import { exec } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import { acquire } from "./test-locks";

/** Returns the path of the first of these programs that is installed. */
function findProgram(...names: string[]): string | undefined {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  return folders.flatMap((folder) => names.map((name) => join(folder, name))).find(existsSync);
}

export const findChromium = () => findProgram("chromium", "google-chrome", "chromium-browser");

/** Installs PostgreSQL, MariaDB and Chromium with apt, if they are missing. */
export async function installSystemPackages(): Promise<void> {
  const release = await acquire("apt");
  try {
    const packages: string[] = [];
    if (!findProgram("initdb") && !existsSync("/usr/lib/postgresql")) packages.push("postgresql");
    if (!findProgram("mariadbd")) packages.push("mariadb-server-core", "mariadb-client-core");
    if (!findChromium()) packages.push("chromium");
    if (packages.length === 0) return;
    const sudo = process.getuid?.() === 0 ? "" : "sudo -n ";
    const apt = `${sudo}env DEBIAN_FRONTEND=noninteractive apt-get -qq`;
    await promisify(exec)(`${apt} update && ${apt} install -y --no-install-recommends ${packages.join(" ")}`);
  } finally {
    await release();
  }
}
