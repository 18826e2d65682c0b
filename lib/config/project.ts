import type { Dataset } from "./dataset";
import type { RootConfig } from "./schema/root-schema";

export interface Project {
  folder: string;
  config: RootConfig;
  /** In running order: each comes after its sources. */
  datasets: Dataset[];
}
