// What is left of a proxy while one of its two origins hangs, and more requests come for it than there are descriptors.
import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

import { KIB, countFrom, table, whole } from "./machine.mjs";
import { PEERS, startCrema, startOrigin } from "./servers.mjs";

/** @typedef {import("./servers.mjs").Server} Server */

const DESCRIPTORS = 2048;
const HUNG_REQUESTS = 2500;
const PEER_CAP = 256;
const PROBE_INTERVAL_MS = 10;
const PROBE_PATIENCE_MS = 1000;

/** It takes every connection and request, and never answers. */
async function startHungOrigin() {
  const server = net.createServer((socket) => socket.on("error", () => {}).resume());
  await once(server.listen({ port: 0, host: "127.0.0.1", backlog: HUNG_REQUESTS }), "listening");
  return { port: /** @type {net.AddressInfo} */ (server.address()).port, stop: () => server.close() };
}

/** On a connection of its own, as from a new visitor. @param {Server} server @param {string} path */
function ask(server, path) {
  const socket = net.connect(server.ports.plain, "127.0.0.1").on("error", () => {});
  socket.write(`GET ${path} HTTP/1.1\r\nHost: bench.test\r\nConnection: close\r\n\r\n`);
  return socket;
}

/** @param {Server} server @param {string} kind @returns {Promise<number | undefined>} milliseconds, unless it failed */
function probe(server, kind) {
  return new Promise((resolve) => {
    const start = performance.now();
    const socket = ask(server, `/${kind}/${KIB}/0`).setEncoding("latin1");
    const timer = setTimeout(() => socket.destroy(), PROBE_PATIENCE_MS);
    let text = "";
    socket.on("data", (part) => {
      text += part;
      if (text.startsWith("HTTP/1.1 200 ") && text.split("\r\n\r\n")[1]?.length === KIB) resolve(performance.now() - start);
    });
    socket.on("close", () => {
      clearTimeout(timer);
      resolve(undefined);
    });
  });
}

/** Probes start on schedule, whatever has become of those before. @param {Server} server @param {string} kind @param {number} seconds */
async function probeFor(server, kind, seconds) {
  const probes = [];
  for (; probes.length < (1000 * seconds) / PROBE_INTERVAL_MS; await sleep(PROBE_INTERVAL_MS)) probes.push(probe(server, kind));
  const times = (await Promise.all(probes)).flatMap((time) => time ?? []).sort((a, b) => a - b);
  const percentiles = [0.5, 0.99].map((share) => times[Math.floor(share * times.length)]?.toFixed(2));
  return { latency: times.length ? percentiles.join(", ") : "none", failed: `${probes.length - times.length} of ${probes.length}` };
}

/** Each asks for another URL, so that none is collapsed. @param {Server} server */
async function flood(server) {
  const sockets = [];
  while (sockets.length < HUNG_REQUESTS) {
    sockets.push(ask(server, `/hung/${sockets.length}`).resume());
    if (sockets.length % 25 === 0) await sleep(10);
  }
  return sockets;
}

/** @param {Server} server @param {number} seconds */
async function measure(server, seconds) {
  if ((await probe(server, "c")) === undefined) throw new Error(`${server.name} does not serve`);
  const before = await probeFor(server, "c", 1);
  const sockets = await flood(server);
  await sleep(1000); // to refuse what it is going to
  const waiting = sockets.filter((socket) => !socket.destroyed).length;
  const [hits, misses] = await Promise.all([probeFor(server, "c", seconds), probeFor(server, "n", seconds)]);
  for (const socket of sockets) socket.destroy();
  return [whole(waiting), before.latency, hits.latency, hits.failed, misses.latency, misses.failed];
}

/** @param {string[]} words how many seconds to probe each server for */
export async function hung([word]) {
  const seconds = countFrom(word, 3);
  const [origin, hungOrigin] = [await startOrigin(), await startHungOrigin()];
  const peers = Object.values(PEERS).flatMap((start) => [{ start, cap: 0 }, { start, cap: PEER_CAP }]);
  const rows = [];
  for (const { start, cap } of [{ start: startCrema, cap: 0 }, ...peers]) {
    const server = await start({ origin, mebibytes: 64, hung: { port: hungOrigin.port, cap }, descriptors: DESCRIPTORS });
    rows.push([cap ? `${server.name}, capped at ${cap}` : server.name, ...(await measure(server, seconds))]);
    await server.kill(); // a gentle stop would wait for the hung requests
  }
  const columns = ["Server", "Left waiting", "Hits before: p50, p99, ms", "Hits", "Failed", "The healthy origin", "Failed"];
  table(`${whole(HUNG_REQUESTS)} requests for a hung origin, with ${whole(DESCRIPTORS)} descriptors`, columns, rows);
  hungOrigin.stop();
  await origin.stop();
}
