import type { Dataset } from "./dataset";
import type { RootConfig } from "./schema/root-schema";

export interface Project {
  folder: string;
  config: RootConfig;
  /** The datasets in run order: each dataset comes after its sources. */
  datasets: Dataset[];
}
