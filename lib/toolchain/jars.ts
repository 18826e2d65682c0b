import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import LOCKED from "../../requirements/jars.json";
import { LakeError } from "../errors";
import { cacheFolder, ensureInstalled, runInstaller, sha256 } from "./cache";
import { proxyOptions, trustOptions } from "./java-network";

export type JarSet = keyof typeof LOCKED;

const TITLES: Record<JarSet, string> = {
  delta: "the jars for Delta and Avro",
  s3: "the S3 connector (once, 280 MB)",
  kafka: "the Kafka connector",
  msk: "the IAM authentication library for Amazon MSK",
  postgresql: "PostgreSQL's driver",
  mysql: "MySQL's driver",
  sqlserver: "SQL Server's driver",
  oracle: "Oracle's driver",
  redshift: "Redshift's driver",
  debezium: "Debezium (once, 47 MB)",
  broker: "a Kafka broker (once, 45 MB)",
  trino: "Trino (once, 190 MB)",
};

/** Returns the jar set with the driver for a JDBC URL. The URL must have passed config validation. */
export const jdbcDriverJars = (url: string) => url.split(":")[1]?.replace("mariadb", "mysql") as JarSet;

// Spark's default resolvers fail if ~/.m2 contains a POM without its jar. The lock file lists every jar with its
// checksum, so no POM is needed.
const ivySettings = (mirror: boolean) => `<ivysettings><settings defaultResolver="central"/><resolvers>
  <ibiblio name="central" m2compatible="true" usepoms="false" checksums="" ${mirror ? `root="\${lake.mirror}"` : ""}/>
</resolvers></ivysettings>`;

/** Returns the paths of a locked set of jars. They are downloaded with Spark's Ivy and verified by SHA-256. */
export async function jars(set: JarSet, javaHome: string, sparkHome: string): Promise<string[]> {
  const locked = Object.entries(LOCKED[set]).map(([coordinates, digest]) => {
    const [group, name, version, classifier] = coordinates.split(":");
    const artifact = `<artifact name="${name}" ${classifier ? `m:classifier="${classifier}"` : ""}/>`;
    const dependency = `<dependency org="${group}" name="${name}" rev="${version}" transitive="false">${artifact}</dependency>`;
    return { dependency, digest, file: `${name}-${version}.jar` };
  });
  const folder = await ensureInstalled({
    name: `jars-${set}`,
    recipe: JSON.stringify(LOCKED[set]),
    title: TITLES[set],
    prerequisite: async () => join(javaHome, "bin", "java"),
    async build(folder, java) {
      const mirror = process.env.LAKE_MAVEN_URL;
      const settings = join(folder, "settings.xml");
      const module = join(folder, "ivy.xml");
      const cache = join(folder, "ivy");
      const dependencies = locked.map(({ dependency }) => dependency).join("");
      writeFileSync(settings, ivySettings(Boolean(mirror)));
      writeFileSync(
        module,
        `<ivy-module version="2.0" xmlns:m="http://ant.apache.org/ivy/maven"><info organisation="lake" module="${set}"/><dependencies>${dependencies}</dependencies></ivy-module>`,
      );
      const ivy = [
        "-jar",
        join(sparkHome, "jars", "ivy-2.5.1.jar"),
        "-warn",
        "-settings",
        settings,
        "-ivy",
        module,
        "-cache",
        cache,
      ];
      const trust = javaHome.startsWith(cacheFolder()) ? trustOptions(join(folder, "trusted.jks")) : [];
      await runInstaller(
        java,
        [
          `-Dlake.mirror=${mirror}`,
          ...proxyOptions(),
          ...trust,
          ...ivy,
          "-retrieve",
          join(folder, "[artifact]-[revision].[ext]"),
        ],
        "The jars could not be downloaded. Check the network, or set LAKE_MAVEN_URL to a Maven mirror.",
      );
      rmSync(cache, { recursive: true });
      for (const { file, digest } of locked) {
        if (sha256(readFileSync(join(folder, file))) !== digest) {
          throw new LakeError(
            `The downloaded ${file} does not match its locked checksum. Check your Maven mirror or proxy.`,
          );
        }
      }
    },
  });
  return locked.map(({ file }) => join(folder, file));
}
