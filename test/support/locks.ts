import { acquire } from "../../scripts/test-locks";

const FOUR_HOURS = 4 * 3_600_000;

/** Acquires the lock in a `beforeAll` hook, and holds it until the last test of the file or block has ended. */
export function holdLock(name) {
  let release;
  beforeAll(async () => {
    release = await acquire(name);
  }, FOUR_HOURS);
  afterAll(() => release?.());
}

/** Runs set-up that needs no Spark. Call it before `holdLock("spark")`, so that no other file waits for it. */
export function prepare(work) {
  beforeAll(async () => {
    const release = await acquire("other");
    await work().finally(release);
  }, FOUR_HOURS);
}
