// Releases the hold that main.mjs took, and fails the job if the lock was lost before.

import * as placeholder from "./placeholder.mjs";
import { call } from "./redlockctl.mjs";
import { annotate, state, step } from "./workflow.mjs";

const exitNotHeld = 77;

/** @param {placeholder.Placeholder} job */
async function release(job) {
  const key = JSON.stringify(state("key"));
  // redlockctl stops the placeholder before the lease can end. So this tells even if the store is out of reach.
  const wasStopped = !placeholder.isAlive(job);
  const { code, problem } = await call(state("program"), ["release", `--key=${state("key")}`, `--owner=${state("owner")}`]);
  if (wasStopped || code === exitNotHeld) {
    throw new Error(`the lock ${key} was lost or taken away before the job ended, so some steps may have run without it`);
  }
  if (code === 0) {
    console.log(`Released ${key}.`);
  } else {
    annotate("warning", `the lock ${key} could not be released, and ends with its lease: ${problem}`);
  }
}

await step(async () => {
  if (!state("mark")) {
    return;
  }
  const job = { pid: Number(state("pid")), mark: state("mark") };
  try {
    if (state("owner")) {
      await release(job);
    }
  } finally {
    placeholder.stop(job);
  }
});
