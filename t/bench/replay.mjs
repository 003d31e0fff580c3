// A trace over HTTP beside the same trace in the simulator.
import { execFileSync } from "node:child_process";

import { crema, percent, table } from "./machine.mjs";
import { PEERS, startCrema, startOrigin } from "./servers.mjs";
import { loadAndCountHits } from "./traffic.mjs";

/** @param {string[]} words the trace, of KEY SIZE lines with numbers for keys, and the memory in MiB */
export async function replay([file, size]) {
  const mebibytes = Number(size);
  if (!file || !Number.isInteger(mebibytes)) throw new Error("Usage: ./dev bench replay TRACE MEBIBYTES");
  const trace = execFileSync("xz", ["--decompress", "--stdout", "--force", file], { maxBuffer: Infinity });
  const flags = ["--trace", "-", "--memory", `${mebibytes}MiB`, "--policy", "w-tinylfu", "--json"];
  const rows = [["crema simulate", percent(JSON.parse(execFileSync(crema, ["simulate", ...flags], { input: trace }).toString()).hit_ratio)]];
  const origin = await startOrigin();
  for (const start of [startCrema, PEERS.HAProxy]) {
    const server = await start({ origin, mebibytes });
    const { hitRatio } = await loadAndCountHits(origin, server.ports.plain, { connections: 1 }, trace);
    rows.push([server.name, percent(hitRatio)]);
    await server.stop();
  }
  await origin.stop();
  table(`The trace in ${mebibytes} MiB`, ["Cache", "Hits"], rows);
}
