import type { Config } from "jest";

const config: Config = {
  roots: ["<rootDir>/test"],
  testMatch: ["**/*.test.ts"],
  testTimeout: 120_000,
  reporters: ["default", "<rootDir>/test/support/file-times.cjs"],
  transform: {
    "\\.ts$": [
      "ts-jest",
      {
        tsconfig: {
          module: "commonjs",
          moduleResolution: "node10",
          target: "ES2023",
          isolatedModules: true,
          esModuleInterop: true,
        },
      },
    ],
  },
};

export default config;
