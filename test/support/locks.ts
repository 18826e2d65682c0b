import { turn } from "../../scripts/test-locks";

const LONG = 7_200_000;

/** From this point among the hooks until the last test of the file or block. */
export function takeTurn(lane) {
  let free;
  beforeAll(async () => {
    free = await turn(lane);
  }, LONG);
  afterAll(() => free?.());
}

/** Set-up that needs no Spark, and so need not wait for it. */
export function prepare(work) {
  beforeAll(async () => {
    const free = await turn("other");
    await work().finally(free);
  }, LONG);
}
