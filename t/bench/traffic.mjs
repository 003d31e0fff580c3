// The load generators, as functions.
import * as machine from "./machine.mjs";
import { fetchCount } from "./servers.mjs";

/** What to ask for; load.c explains the parts.
 * @typedef {{share?: number, kind?: string, size: number, maxSize?: number, first?: number, keys?: number, skew?: number}} Source */
/** @typedef {{tls?: boolean, connections?: number, seconds?: number, requests?: number, rate?: number, seed?: number}} Pace */
/** Latencies are in microseconds. @typedef {{requests: number, seconds: number, p50: number, p99: number, p999: number}} Result */

export const IN_ORDER = -1;

/** @param {Source} source */
function spell({ share = 1, kind = "c", size, maxSize = size, first = 0, keys = 1, skew = 0 }) {
  return [share, kind, size, maxSize, first, keys, skew].join(",");
}

/** @param {number} port @param {Pace} pace @param {Source[] | Buffer} sources or a trace @returns {Promise<Result>} */
export async function load(port, pace, sources) {
  const { tls = false, connections = 64, seconds = 600, requests = 1e12, rate = 0, seed = 1 } = pace;
  const command = [machine.benchProgram("load"), ...[port, +tls, connections, seconds, requests, rate, seed].map(String)];
  const output = Array.isArray(sources)
    ? await machine.runClient([...command, ...sources.map(spell)])
    : await machine.runClient([...command, "-"], sources);
  return JSON.parse(output);
}

/** The same, with the share of requests that did not reach the origin.
 * @param {import("./servers.mjs").Server} origin @param {Parameters<typeof load>} what */
export async function loadAndCountHits(origin, ...what) {
  const before = await fetchCount(origin);
  const result = await load(...what);
  return { ...result, hitRatio: 1 - ((await fetchCount(origin)) - before) / result.requests };
}

/** @type {string | undefined} */
let http2Body;

/** 16 connections of 16 streams, through h2load, which checks statuses and lengths. curl checks that every server has the same body.
 * @param {number} port @param {number} seconds @param {number} size @returns {Promise<Result>} */
export async function loadHttp2(port, seconds, size) {
  const url = `http://127.0.0.1:${port}/c/${size}/0`;
  const body = await machine.runClient(["curl", "-sSf", "--noproxy", "*", "--http2-prior-knowledge", url]);
  if (body !== (http2Body ??= body)) throw new Error("The servers' bodies differ");
  const log = machine.write("h2load.log", "");
  const output = await machine.runClient(["h2load", "-c16", "-m16", `-D${seconds}`, `--log-file=${log}`, url]);
  const requests = Number(output.match(/(\d+) succeeded, 0 failed, 0 errored/)?.[1]);
  if (!(Number(output.match(/\((\d+)\) data/)?.[1]) >= requests * size)) throw new Error(`h2load saw failures:\n${output}`);
  const sorted = await machine.runClient(["sh", "-c", 'cut -f3 "$0" | sort -n', log]);
  const latencies = sorted.trim().split("\n");
  const [p50, p99, p999] = [0.5, 0.99, 0.999].map((share) => Number(latencies[Math.floor(share * latencies.length)]));
  return { requests, seconds, p50, p99, p999 };
}
