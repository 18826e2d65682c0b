import { chromium } from "playwright-core";
import { findChromium } from "../../scripts/system-packages";

const isRoot = process.getuid?.() === 0;

/** Starts the machine's Chromium, with DNS look-ups disabled. */
export function launchBrowser() {
  return chromium.launch({
    executablePath: findChromium(),
    chromiumSandbox: !isRoot,
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-sync",
      "--host-resolver-rules=MAP * ~NOTFOUND",
    ],
  });
}
