// Finds or builds redlockctl, and calls it.

import { spawn, spawnSync } from "node:child_process";
import { accessSync, constants, existsSync, mkdtempSync, readFileSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { addToPath, input } from "./workflow.mjs";

const checkout = fileURLToPath(new URL("../../..", import.meta.url));

/** @returns {string} the path of the program */
export function findOrBuild() {
  const directories = (process.env.PATH ?? "").split(delimiter).filter(Boolean);
  return directories.map((directory) => resolve(directory, "redlockctl")).find(isProgram) ?? build();
}

/**
 * @param {string} path
 * @returns {boolean}
 */
function isProgram(path) {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** @returns {string} the path of the program, which later steps find on PATH */
function build() {
  // A copy of this folder in another repository must not build that repository's program.
  const moduleFile = join(checkout, "go.mod");
  if (!existsSync(moduleFile) || !/^module \S+\/redlockctl\s*$/m.test(readFileSync(moduleFile, "utf8"))) {
    throw new Error("redlockctl is not on PATH, and this action is not in a checkout of its source; install it in an earlier step");
  }
  const directory = mkdtempSync(join(process.env.RUNNER_TEMP || tmpdir(), "redlockctl-"));
  const program = join(directory, "redlockctl");
  console.log(`redlockctl is not on PATH, so it is built from ${checkout}`);
  // The job may have set these for a build of its own.
  const env = { ...process.env, CGO_ENABLED: "0", GOOS: "", GOARCH: "", GOFLAGS: "", GOWORK: "off" };
  const { error, status } = spawnSync("go", ["build", "-buildvcs=false", "-o", program, "."], { cwd: checkout, env, stdio: "inherit" });
  if (error || status !== 0) {
    const cause = error ? `go cannot be run (${error.message})` : "its build failed";
    throw new Error(`redlockctl is not on PATH, and ${cause}; install redlockctl, or the Go that its go.mod names, in an earlier step`);
  }
  addToPath(directory);
  return program;
}

/**
 * The store goes in a variable, since every user of the host can read a program's arguments.
 * @returns {NodeJS.ProcessEnv}
 */
function environment() {
  const env = { ...process.env, INPUT_REDIS: undefined };
  const redis = input("redis");
  return redis ? { ...env, REDLOCKCTL_REDIS: redis, REDLOCKCTL_LOCAL: undefined, REDLOCKCTL_DIR: undefined } : env;
}

/**
 * @typedef {object} Result
 * @property {number | null} code null after death by a signal
 * @property {string} stdout
 * @property {string} problem what to tell the user if the code is not 0
 */

/**
 * Shows redlockctl's messages as they come, and stops it if the step is cancelled.
 * @param {string} program
 * @param {string[]} args
 * @returns {Promise<Result>}
 */
export function call(program, args) {
  const child = spawn(program, args, { env: environment(), stdio: ["ignore", "pipe", "pipe"] });
  const cancel = () => child.kill("SIGTERM");
  process.on("SIGINT", cancel).on("SIGTERM", cancel);
  let stdout = "";
  let stderr = "";
  child.stdout.setEncoding("utf8").on("data", (text) => {
    stdout += text;
  });
  child.stderr.setEncoding("utf8").on("data", (text) => {
    stderr += text;
    process.stderr.write(text);
  });
  return new Promise((succeed, fail) => {
    child.on("error", fail).on("close", (code, signal) => {
      process.off("SIGINT", cancel).off("SIGTERM", cancel);
      const lastMessage = stderr.slice(Math.max(0, stderr.lastIndexOf("\nredlockctl: "))).trim();
      succeed({ code, stdout, problem: `${lastMessage || "redlockctl was stopped"} (${signal ?? `exit code ${code}`})` });
    });
  });
}
