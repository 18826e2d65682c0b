import { spawnSync } from "node:child_process";
import { delimiter } from "node:path";
import { jars } from "../lib/toolchain/jars";
import { pythonVariables } from "../lib/toolchain/python";
import { type SparkToolchain, sparkToolchain } from "../lib/toolchain/spark";

/** Tells examples/events/broker.py where Java and a Kafka broker's jars are. */
export async function withBroker({ javaHome, sparkHome }: SparkToolchain): Promise<void> {
  process.env.LAKE_BROKER_JAVA = `${javaHome}/bin/java`;
  process.env.LAKE_BROKER_JARS = (await jars("broker", javaHome, sparkHome)).join(delimiter);
}

/** `npm run example`. Its one optional argument is the warehouse's folder. */
export async function example(args: string[]): Promise<void> {
  const toolchain = await sparkToolchain();
  await withBroker(toolchain);
  const command = ["examples/events/demo.py", process.execPath, "dist/lake.js", ...args];
  process.exitCode = spawnSync(toolchain.python, command, { env: pythonVariables(), stdio: "inherit" }).status ?? 1;
}
