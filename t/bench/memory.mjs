// Resident memory: at its peak under shifting traffic, for each small object, for each connection, and at rest.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";

import { KIB, MIB, connect, cpuSeconds, mebibytes, residentBytes, table, whole } from "./machine.mjs";
import { admin, startCrema, startOrigin } from "./servers.mjs";
import { IN_ORDER, load } from "./traffic.mjs";

/** @typedef {import("./servers.mjs").Server} Server */

const BOTH_CORES = "0,1";
const STALLED_READERS = 40;
const IDLE_CONNECTIONS = 10_000;

/** @param {Server} server @param {string} path @returns the socket, once the response has begun */
async function askAndStall(server, path) {
  const socket = await connect(server.ports.plain);
  socket.write(`GET ${path} HTTP/1.1\r\nHost: bench.test\r\n\r\n`);
  await once(socket, "readable");
  if (!socket.read().toString("latin1").startsWith("HTTP/1.1 200 ")) throw new Error(`${path} failed`);
  return socket;
}

/** Each phase asks for a few times the cache's size, some of it repeatedly, so that survivors lie scattered.
 * @param {Server} origin @param {number} size in MiB */
async function peakThroughShifts(origin, size) {
  const server = await startCrema({ origin, mebibytes: size, cores: BOTH_CORES });
  const memory = size * MIB;
  const tiny = { size: 100, keys: memory / 150, skew: 0.6 };
  const large = { size: 256 * KIB, maxSize: 4 * MIB, first: 1e8, keys: 4 * size, skew: 0.6 };
  const mixed = { size: 100, maxSize: MIB, first: 2e8, keys: 40 * size, skew: 0.6 };
  const peaks = [];
  for (const [source, requests] of /** @type {const} */ ([[tiny, memory / 200], [large, 8 * size], [mixed, 100 * size]])) {
    await load(server.ports.plain, { requests: Math.round(requests) }, [source]);
    peaks.push(residentBytes(server.pid, "VmHWM"));
  }
  for (const kind of ["c", "n"]) {
    const stalled = [];
    for (let reader = 0; reader < STALLED_READERS; reader++) stalled.push(await askAndStall(server, `/${kind}/${7 * MIB}/${3e8 + reader}`));
    await load(server.ports.plain, { requests: 50 * size, seed: 2 }, [mixed]);
    peaks.push(residentBytes(server.pid, "VmHWM"));
    for (const socket of stalled) socket.destroy();
  }
  await server.stop();
  return [`${size} MiB`, ...peaks.map(mebibytes), mebibytes(1.1 * memory + 24 * MIB)];
}

/** @param {Server} origin */
async function smallCosts(origin) {
  const server = await startCrema({ origin, mebibytes: 1024, cores: BOTH_CORES });
  await sleep(1000);
  const [atStart, cpu] = [residentBytes(server.pid), cpuSeconds(server.pid)];
  await sleep(10_000);
  const rows = [
    ["Resident at start, with 1 GiB allowed", mebibytes(atStart)],
    ["Processor time in 10 idle seconds", `${whole(1000 * (cpuSeconds(server.pid) - cpu))} ms`],
  ];
  await load(server.ports.plain, { requests: 1e6 }, [{ size: 100, keys: 1e6, skew: IN_ORDER }]);
  const { entries } = await admin(server, "/stats");
  rows.push([`Each of ${whole(entries)} objects of 100 bytes`, `${whole((residentBytes(server.pid) - atStart) / entries)} bytes`]);
  await server.stop();
  return rows;
}

/** @param {Server} origin */
async function connectionCosts(origin) {
  const server = await startCrema({ origin, mebibytes: 64 });
  const rate = async () => {
    const { requests, seconds } = await load(server.ports.plain, { seconds: 3 }, [{ size: KIB }]);
    return requests / seconds;
  };
  const [alone, before] = [await rate(), residentBytes(server.pid)];
  const idle = [];
  while (idle.length < IDLE_CONNECTIONS) idle.push(await askAndStall(server, `/c/${KIB}/0`));
  const [each, crowded] = [(residentBytes(server.pid) - before) / idle.length, await rate()];
  const held = (await admin(server, "/stats")).connections.open;
  for (const socket of idle) socket.destroy();
  await server.stop();
  return [
    [`Each of ${whole(held)} idle HTTP/1.1 connections`, `${whole(each)} bytes`],
    ["Hits a second beside them, against none", (crowded / alone).toFixed(2)],
  ];
}

export async function memory() {
  const origin = await startOrigin();
  const phases = ["tiny", "large", "mixed", "stalled, cacheable", "stalled, uncacheable"];
  table("Peak resident memory after each phase", ["cache.memory", ...phases, "Bound"], [await peakThroughShifts(origin, 64), await peakThroughShifts(origin, 640)]);
  table("Small costs", ["What", "Cost"], [...(await smallCosts(origin)), ...(await connectionCosts(origin))]);
  await origin.stop();
}
