// What the server sends; json.go is the other side. Times and durations are in milliseconds.

/**
 * @typedef {object} Board
 * @property {number} page A digest of the page's files.
 * @property {number} pause How long until the store is read again.
 * @property {boolean} showsOutput
 * @property {string} [error] Why the store cannot be read. The jobs are then those of the last good reading.
 * @property {string} [hint]
 * @property {number} [age] Of the jobs. Absent if the store has never been read.
 * @property {number} now The store's time when the jobs were read.
 * @property {Job[]} jobs The bad ones first.
 */

/**
 * @typedef {object} Job
 * @property {string} id The key, in a form that is safe in a URL.
 * @property {string} key
 * @property {boolean} isJob It has a schedule, or may have one.
 * @property {string[]} [problems]
 * @property {string} [detail] The facts behind the problems.
 * @property {boolean} [running]
 * @property {string} [schedule]
 * @property {number} [nextTick]
 * @property {number} [lastSuccess]
 * @property {number} [missed] Ticks, in the last 24 hours.
 * @property {number} holderCount
 * @property {number} waiterCount
 * @property {Process[]} [holders] The first few.
 * @property {Process[]} [waiters] The first few.
 * @property {Mark[]} [timeline] Oldest first. Absent until the runs have been read.
 */

/** @typedef {{host?: string, user?: string, command?: string, note?: string}} Call */
/** @typedef {Call & {since?: number}} Process */
/** @typedef {{at: number, outcome: string, duration?: number, count?: number}} Mark A run, or missed ticks in a row. */
/** @typedef {Mark & Call & {exitCode?: number, tick?: number, until?: number, output?: string}} JobEvent */
/** @typedef {{events: JobEvent[], lastFailure?: JobEvent}} JobHistory The newest event is first. */

/** Longer than the server waits for the store. */
const patience = 20_000;

/**
 * The path is relative, so that the page also works below a proxy's prefix.
 * @param {string} path
 * @returns {Promise<unknown>} undefined if there is no such thing.
 */
async function fetchJSON(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(patience) });
  if (response.status === 404) return undefined;
  if (!response.ok) throw new Error(`HTTP status ${response.status}`);
  return response.json();
}

/** @returns {Promise<Board>} */
export async function fetchBoard() {
  const board = /** @type {Board | undefined} */ (await fetchJSON("jobs.json"));
  if (!Array.isArray(board?.jobs)) throw new Error("another program has answered");
  return board;
}

/**
 * @param {string} id
 * @returns {Promise<JobHistory | undefined>}
 */
export async function fetchHistory(id) {
  return /** @type {JobHistory | undefined} */ (await fetchJSON(`history.json?job=${encodeURIComponent(id)}`));
}
