// The folders that the caches keep their files in, and what the kernel knows of their use.
import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { CLIENT_CORE, benchProgram, folder } from "../machine.mjs";

const TMPFS = 0x01021994;
const DROP_PAUSE_MILLISECONDS = 50;
const WATCH_PAUSE_MILLISECONDS = 250;

export function newFolder() {
  if (fs.statfsSync(folder).type === TMPFS) throw new Error(`${folder} is in memory; set TMPDIR to a folder on a disk`);
  const made = fs.mkdtempSync(path.join(folder, "disk-"));
  fs.chmodSync(made, 0o755);
  return made;
}

/** Waits until the file system has written all that it holds back. @param {string} place */
export const flush = (place) => execFileSync("sync", ["--file-system", place]);

/** @param {string} place */
export function dropPages(place) {
  flush(place);
  execFileSync(benchProgram("drop_pages"), [place]);
}

/** @template T @param {string} place @param {() => Promise<T>} work */
export async function whileDroppingPages(place, work) {
  dropPages(place);
  const command = ["-c", CLIENT_CORE, benchProgram("drop_pages"), place, `${DROP_PAUSE_MILLISECONDS}`];
  const dropper = spawn("taskset", command, { stdio: ["pipe", "ignore", "inherit"] });
  const exited = once(dropper, "exit");
  const result = await work().finally(() => dropper.stdin.end());
  if ((await exited)[0] !== 0) throw new Error("drop_pages failed");
  return result;
}

/** The blocks in use. du complains of files that go as it counts, and gives the rest. @param {string} place @returns {Promise<number>} */
export function bytesIn(place) {
  return new Promise((resolve) => execFile("du", ["-s", "-B1", place], (_, output) => resolve(parseInt(output))));
}

/** @template T @param {string} place @param {() => Promise<T>} work */
export async function withPeakUse(place, work) {
  const working = work();
  const ended = working.then(() => true);
  let peak = await bytesIn(place);
  for (let hasEnded = false; !hasEnded; peak = Math.max(peak, await bytesIn(place)))
    hasEnded = await Promise.race([ended, sleep(WATCH_PAUSE_MILLISECONDS, false)]);
  return { ...(await working), peak };
}

/** @param {number} pid @returns {number[]} it and its descendants */
function familyOf(pid) {
  const children = fs.readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean);
  return [pid, ...children.map(Number).flatMap(familyOf)];
}

/** What a server has made the device read, or has given it to write. @param {number} pid @param {"read" | "write"} way */
export function deviceBytes(pid, way) {
  const of = (/** @type {number} */ member) => Number(fs.readFileSync(`/proc/${member}/io`, "utf8").match(`\n${way}_bytes: (\\d+)`)?.[1]);
  return familyOf(pid).reduce((sum, member) => sum + of(member), 0);
}

/** Whether it has a file open that bypasses the page cache. @param {number} pid */
export function usesDirectIo(pid) {
  const flags = execFileSync("grep", ["-rhs", "^flags:", `/proc/${pid}/fdinfo`], { encoding: "utf8" });
  return flags.split("\n").some((line) => parseInt(line.slice("flags:".length), 8) & fs.constants.O_DIRECT);
}
