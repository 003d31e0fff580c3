// The admin routes, and the token that they may need. The token is kept until the tab closes.

/**
 * @typedef {{origin: string, server: string, healthy: boolean, requests: number, failures: number}} Origin
 * @typedef {{origin: string, max_requests: number, in_flight: number, queued: number, waiting: number,
 *   refused_busy: number, refused_down: number}} OriginLoad
 * @typedef {{bounds: number[], outcomes: Record<string, {buckets: number[]}>}} Latency
 * @typedef {{connected: boolean, error: string | null, lag: number, unsent: number, sent: number, received: number,
 *   drops: number}} Cluster
 * @typedef {{state: string, size: number, used: number, entries: number, hits: number, bytes_written: number,
 *   errors: number, skipped_reads: number, skipped_writes: number}} Disk
 * @typedef {{version: string, draining: boolean, uptime: number, threads: number, requests: number, hits: number,
 *   misses: number, passes: number, hit_ratio: number, byte_hit_ratio: number, entries: number, evictions: number,
 *   connections: {open: number}, memory: {limit: number, used: number}, latency: Latency,
 *   refusals: Record<string, number>, miss_causes: Record<string, number>, origins: Origin[],
 *   origin_limits: OriginLoad[], cluster?: Cluster, disk?: Disk}} Stats
 * @typedef {{url: string, count: number, prefix?: string}} TopUrl
 * @typedef {{by: string, unit: string, window: number, urls: TopUrl[]}} Top
 * @typedef {{share: number, message: string, risk: string, examples: string[], yaml: string}} Advice
 * @typedef {{window_fraction: number, hit_rate: number}} Climb
 * @typedef {{name: string, segments: Record<string, {bytes: number, entries: number}>,
 *   sketch: {counters: number, resets: number, histogram: number[]}, climber: Climb & {history: Climb[]}}} Policy
 * @typedef {{hit_ratio: number, byte_hit_ratio: number}} Ratios
 * @typedef {{reliable: boolean, points: (Ratios & {size: number})[], note?: string}} Curve
 * @typedef {{reliable: boolean, points: (Ratios & {memory: number})[], disk?: Curve}} Sizing
 * @typedef {{reason: string, setting: string | null}} Reason
 * @typedef {{state: string, segment: string, ttl: number, size: number, status: number, tags: string[],
 *   vary: string | null, encoding: string | null, language: string | null}} Variant
 * @typedef {Reason & {cached: boolean, key: string | null, route: string | null, frequency: number,
 *   seconds_ago?: number, variants: Variant[]}} Explanation
 */

const TOKEN_KEY = 'crema-token'
const PATIENCE_MS = { GET: 4000, POST: 30_000 }

let token = withStorage((storage) => storage.getItem(TOKEN_KEY))

/** The server answered, with an error. */
export class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message)
    this.status = status
  }
}

/**
 * A browser that blocks cookies blocks storage too. The token then lasts until the page is left.
 * @template T
 * @param {(storage: Storage) => T} use
 */
function withStorage(use) {
  try {
    return use(sessionStorage)
  } catch {
    return null
  }
}

/** @param {string} value */
export function setToken(value) {
  token = value
  withStorage((storage) => storage.setItem(TOKEN_KEY, value))
}

export const hasToken = () => token !== null

/**
 * A GET, or a POST if there is a body.
 * @param {string} path
 * @param {object} [body]
 */
export async function ask(path, body) {
  const method = body ? 'POST' : 'GET'
  const response = await fetch(path, {
    method,
    headers: { ...(token && { Authorization: `Bearer ${token}` }), ...(body && { 'Content-Type': 'application/json' }) },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS[method])
  })
  if (response.ok) return response.json()
  const answer = await response.json().catch(() => ({}))
  throw new Refusal(response.status, answer.error ?? `The server answered ${response.status}.`)
}

/** @param {unknown} error */
export const describeFailure = (error) => (error instanceof Refusal ? error.message : 'The server is not answering.')
