// The signs for states and outcomes. Each has a shape or a letter of its own, so colour only repeats what they say.

/** @import { Job, Mark } from "./data.js" */
import { html } from "./dom.js";
import { describeMark, statesOf } from "./words.js";

export const outcomes = ["succeeded", "running", "failed", "timed-out", "lost", "vanished", "stopped", "missed"];

/** @param {Job} job */
export function badges(job) {
  return statesOf(job).map((state) => html("span", { class: `badge ${job.problems ? "problem" : state}` }, state));
}

/** @param {string} outcome */
export function sign(outcome) {
  return html("span", { class: "mark", "data-outcome": outcome, "aria-hidden": "true" });
}

/**
 * One mark for each run or gap, in order. They are evenly spaced, which suits a job of any frequency.
 * @param {Mark[]} marks
 */
export function timeline(marks) {
  const successes = marks.filter((mark) => mark.outcome === "succeeded");
  const longest = Math.max(1, ...successes.map((mark) => mark.duration ?? 0));
  const strip = html("div", { class: "strip", role: "img", "aria-label": summarize(marks) });
  for (const mark of marks) {
    const element = sign(mark.outcome);
    element.title = describeMark(mark);
    if (mark.outcome === "succeeded") element.style.setProperty("--share", ((mark.duration ?? 0) / longest).toFixed(2));
    if ((mark.count ?? 0) > 1) element.textContent = (mark.count ?? 0) > 99 ? "99+" : String(mark.count);
    strip.append(element);
  }
  return strip;
}

/** @param {Mark[]} marks */
function summarize(marks) {
  /** @type {Map<string, number>} */
  const counts = new Map();
  for (const mark of marks) counts.set(mark.outcome, (counts.get(mark.outcome) ?? 0) + (mark.count ?? 1));
  return `Timeline: ${[...counts].map(([outcome, count]) => `${count} ${outcome}`).join(", ")}`;
}
