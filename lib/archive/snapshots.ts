import type { GivenSpec } from "../config/spec/job-types";

export interface Archive {
  /** The snapshots, keyed by date. */
  snapshots: Record<string, GivenSpec>;
  /** Notes to show to the user. */
  notes: string[];
}
