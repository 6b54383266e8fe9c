// Takes the lock, and leaves redlockctl to renew it in the background. post.mjs releases it.

import * as placeholder from "./placeholder.mjs";
import { call, findOrBuild } from "./redlockctl.mjs";
import { input, saveState, setOutputs, step, switchInput } from "./workflow.mjs";

/** @returns {string[]} each value joined to its flag, so that none can pass for a flag itself */
function lockFlags() {
  if (!input("key")) {
    throw new Error("the input key is missing or empty");
  }
  const values = ["key", "wait", "ttl", "slots"].filter(input).map((name) => `--${name}=${input(name)}`);
  const switches = ["shared", "replace"].filter(switchInput).map((name) => `--${name}`);
  return [...values, ...switches];
}

/**
 * Without a store, redlockctl would take a lock that no other runner sees.
 * @param {string} program
 */
async function requireStore(program) {
  if (input("redis")) {
    return;
  }
  const { stdout, problem } = await call(program, ["doctor", "--json"]);
  if (!stdout) {
    throw new Error(problem);
  }
  /** @type {{node: string, check: string, level: string, detail: string}[]} */
  const findings = JSON.parse(stdout);
  const settings = findings.filter(({ node }) => node === "configuration");
  if (!settings.some(({ check, level }) => check === "store" && level === "ok")) {
    const cause = settings.find(({ check }) => check === "settings")?.detail ?? "no variable or config file names a store";
    throw new Error(`the input redis is missing or empty, as it is when its secret is not set, and ${cause}`);
  }
}

await step(async () => {
  if (process.platform === "win32") {
    throw new Error("redlockctl does not run on Windows");
  }
  const flags = lockFlags();
  const program = findOrBuild();
  await requireStore(program);

  const job = placeholder.start();
  try {
    // Saved first, for a step that is killed while it waits.
    saveState(job);
    const { code, stdout, problem } = await call(program, ["acquire", ...flags, `--while-pid=${job.pid}`, "--json"]);
    if (code !== 0) {
      throw new Error(problem);
    }
    /** @type {{owner: string, fence: number, slot?: number}} */
    const { owner, fence, slot } = JSON.parse(stdout);
    saveState({ program, key: input("key"), owner });
    setOutputs({ owner, fence, slot: slot ?? "" });
    console.log(`Holding ${JSON.stringify(input("key"))} until the job ends, with fence ${fence}.`);
  } catch (error) {
    placeholder.stop(job);
    throw error;
  }
});
