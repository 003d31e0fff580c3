// What thousands of slow downloads cost in memory, beside a small cache.
import { once } from "node:events";
import fs from "node:fs";
import http2 from "node:http2";
import { setTimeout as sleep } from "node:timers/promises";

import { KIB, MIB, connect, mebibytes, residentBytes, table, whole } from "./machine.mjs";
import { admin, startCrema } from "./servers.mjs";

/** @typedef {import("./servers.mjs").Server} Server */
/** A response that has begun, and is read only on demand. @typedef {import("node:stream").Readable} Download */
/** @typedef {{start: (path: string) => Promise<Download>, close: () => void}} Client */

const CACHE_MEBIBYTES = 64;
const DOWNLOAD_SIZE = 7 * MIB; // more than the sockets on the way can hold, and little enough to be stored
const STREAMS_PER_CONNECTION = 100;
const STARTED_AT_ONCE = 50;
const SIP = 16 * KIB;
const SIP_SECONDS = 6;

/** @param {number} port @returns {Client} */
export function http1Client(port) {
  /** @type {import("node:net").Socket[]} */
  const sockets = [];
  return {
    async start(path) {
      const socket = await connect(port);
      sockets.push(socket);
      socket.write(`GET ${path} HTTP/1.1\r\nHost: bench.test\r\n\r\n`);
      await once(socket, "readable");
      if (!socket.read()?.toString("latin1").startsWith("HTTP/1.1 200 ")) throw new Error(`${path} failed`);
      return socket;
    },
    close: () => sockets.forEach((socket) => socket.destroy()),
  };
}

/** @param {number} port @returns {Client} */
function http2Client(port) {
  /** @type {http2.ClientHttp2Session[]} */
  const sessions = [];
  let streams = 0;
  return {
    async start(path) {
      if (streams++ % STREAMS_PER_CONNECTION === 0) sessions.unshift(http2.connect(`http://127.0.0.1:${port}`, { maxSessionMemory: 100 }));
      const stream = sessions[0].request({ ":path": path, ":authority": "bench.test" });
      const [head] = await once(stream, "response");
      if (head[":status"] !== 200) throw new Error(`${path} failed`);
      return stream;
    },
    close: () => sessions.forEach((session) => session.destroy()),
  };
}

/** @param {Server} server @returns {Promise<number>} */
const inTransit = async (server) => (await admin(server, "/stats")).transit.used;

/** What all TCP sockets on the machine hold, so the origin's and the clients' too. The kernel counts in pages. */
const inSockets = () => Number(fs.readFileSync("/proc/net/sockstat", "utf8").match(/^TCP:.* mem (\d+)/m)?.[1]) * 4 * KIB;

/** Each download is of another object. They all stall, and then they all read slowly.
 * @param {Server} origin @param {(port: number) => Client} protocol @param {string} kind @param {number} count */
async function measure(origin, protocol, kind, count) {
  const server = await startCrema({ origin, mebibytes: CACHE_MEBIBYTES, originKeys: `max_requests: ${count}`, cores: "0,1" });
  const client = protocol(server.ports.plain);
  const atStart = residentBytes(server.pid);
  /** @type {Download[]} */
  const downloads = [];
  while (downloads.length < count) {
    const keys = Array.from({ length: Math.min(STARTED_AT_ONCE, count - downloads.length) }, (_, i) => downloads.length + i);
    downloads.push(...(await Promise.all(keys.map((key) => client.start(`/${kind}/${DOWNLOAD_SIZE}/${key}`)))));
  }
  await sleep(2000);
  const [stalled, growth] = [await inTransit(server), residentBytes(server.pid) - atStart];
  let mostInTransit = stalled;
  for (let second = 0; second < SIP_SECONDS; second++) {
    for (const download of downloads) download.read(Math.min(SIP, download.readableLength));
    await sleep(1000);
    mostInTransit = Math.max(mostInTransit, await inTransit(server));
  }
  const [peak, sockets] = [residentBytes(server.pid, "VmHWM"), inSockets()];
  const { origin_limits: [{ in_flight: underWay }] } = await admin(server, "/stats");
  client.close();
  await server.stop();
  const bound = (1.1 * CACHE_MEBIBYTES + 24) * MIB + mostInTransit;
  return [whole(underWay), mebibytes(peak), mebibytes(bound), `${whole(stalled / count)} bytes`, `${whole(growth / count)} bytes`, mebibytes(sockets)];
}

/** @param {Server} origin @param {number} count */
export async function slowDownloads(origin, count) {
  const rows = [];
  for (const [protocol, client] of Object.entries({ "HTTP/1.1": http1Client, "HTTP/2": http2Client }))
    for (const [storing, kind] of Object.entries({ uncacheable: "n", cacheable: "c" }))
      rows.push([`${protocol}, ${storing}`, ...(await measure(origin, client, kind, count))]);
  const columns = ["Downloads", "Still fetching", "Peak resident", "Bound", "In transit for each stalled one", "Resident for each", "All sockets"];
  table(`${whole(count)} slow downloads, with a cache of ${CACHE_MEBIBYTES} MiB`, columns, rows);
}
