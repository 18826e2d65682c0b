import { spawnSync } from "node:child_process";
import { delimiter } from "node:path";
import { jars } from "../lib/toolchain/jars";
import { pythonVariables } from "../lib/toolchain/python";
import { type SparkToolchain, sparkToolchain } from "../lib/toolchain/spark";

/** Tells examples/events/broker.py where Java and a Kafka broker's jars are. */
export async function setUpBroker({ javaHome, sparkHome }: SparkToolchain): Promise<void> {
  process.env.LAKE_BROKER_JAVA = `${javaHome}/bin/java`;
  process.env.LAKE_BROKER_JARS = (await jars("broker", javaHome, sparkHome)).join(delimiter);
}

/** Tells examples/shop/connector.py where Debezium's jars are. */
export async function setUpDebezium({ javaHome, sparkHome }: SparkToolchain): Promise<void> {
  process.env.LAKE_DEBEZIUM_JARS = (await jars("debezium", javaHome, sparkHome)).join(delimiter);
}

/** Implements `npm run example` and its variants. The only argument, which is optional, is the warehouse folder. */
export const example = (script: string) => async (args: string[]) => {
  const toolchain = await sparkToolchain();
  if (!script.startsWith("database")) await setUpBroker(toolchain);
  if (script.startsWith("shop")) await setUpDebezium(toolchain);
  const command = [`examples/${script}`, process.execPath, "dist/lake.js", ...args];
  const env = { ...pythonVariables(), PYTHONPATH: ["examples/events", "examples/shop"].join(delimiter) };
  process.exitCode = spawnSync(toolchain.python, command, { env, stdio: "inherit" }).status ?? 1;
};
