// A job has no process that lasts through its steps and that redlockctl may stop. The placeholder
// stands in for one: `acquire --while-pid` renews the lock while it lives, and stops it if the lock
// is lost. It ends with the runner, so that a runner that dies on a host that lives frees the lock.

import { spawn, spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";

/**
 * @typedef {object} Placeholder
 * @property {number} pid
 * @property {string} mark is among its arguments, and tells it from a later process with the same ID
 */

/** @typedef {{parent: number, command: string}} Process */

const self = fileURLToPath(import.meta.url);
const hasProc = existsSync("/proc/self/stat");
const runnerName = /^(Runner\.Worker|act|act_runner|forgejo-runner|gitea-runner)$/;
const pollMilliseconds = 250;

/**
 * @param {number} pid
 * @returns {Process | undefined} nothing if it has ended, be it reaped or not
 */
function describe(pid) {
  return hasProc ? describeFromProc(pid) : describeFromPS(pid);
}

/** @type {typeof describe} */
function describeFromProc(pid) {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
    const [state, parent] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    return state === "Z" ? undefined : { parent: Number(parent), command: readFileSync(`/proc/${pid}/cmdline`, "utf8") };
  } catch (error) {
    if (["ENOENT", "ESRCH"].includes(/** @type {NodeJS.ErrnoException} */ (error).code ?? "")) {
      return undefined;
    }
    throw error;
  }
}

/** @type {typeof describe} */
function describeFromPS(pid) {
  const { error, stdout } = spawnSync("/bin/ps", ["-ww", "-o", "state=", "-o", "ppid=", "-o", "command=", "-p", String(pid)], {
    encoding: "utf8",
  });
  if (error) {
    throw error;
  }
  const [state, parent, ...words] = stdout.trim().split(/\s+/);
  return !state || state.startsWith("Z") ? undefined : { parent: Number(parent), command: words.join("\0") };
}

/**
 * The parent is not always the runner: it may be a shell that ends with this step.
 * @returns {number} 0 if the runner is out of sight, as from inside a container
 */
function findRunner() {
  for (let pid = process.ppid, ancestor = describe(pid); ancestor; pid = ancestor.parent, ancestor = describe(pid)) {
    if (runnerName.test(basename(ancestor.command.split("\0")[0] ?? ""))) {
      return pid;
    }
  }
  return 0;
}

/** @returns {Placeholder} */
export function start() {
  const mark = randomUUID();
  // By this variable, GitHub's runner finds and ends what a job has left running. It needs no other, and so holds no secret.
  const env = { RUNNER_TRACKING_ID: process.env.RUNNER_TRACKING_ID };
  const child = spawn(process.execPath, [self, String(findRunner()), mark], { cwd: "/", detached: true, env, stdio: "ignore" });
  child.unref();
  if (child.pid === undefined) {
    throw new Error("the system refused the process that stands for the job");
  }
  return { pid: child.pid, mark };
}

/**
 * @param {Placeholder} placeholder
 * @returns {boolean}
 */
export function isAlive({ pid, mark }) {
  return describe(pid)?.command.includes(mark) ?? false;
}

/**
 * redlockctl then releases the lock, if that is still held.
 * @param {Placeholder} placeholder
 */
export function stop(placeholder) {
  try {
    if (isAlive(placeholder)) {
      process.kill(placeholder.pid, "SIGKILL");
    }
  } catch (error) {
    if (/** @type {NodeJS.ErrnoException} */ (error).code !== "ESRCH") {
      throw error;
    }
  }
}

/** @param {number} runner */
function liveAsLongAs(runner) {
  setInterval(() => {
    try {
      if (runner !== 0 && !describe(runner)) {
        process.exit();
      }
    } catch {
      // A host that is short of files or processes for a moment is no reason to give the lock up.
    }
  }, pollMilliseconds);
}

if (process.argv[1] === self) {
  liveAsLongAs(Number(process.argv[2]));
}
