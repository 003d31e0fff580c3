// One application's temporary folder and processes. Everything listens on loopback, and ends with the test or the script.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import net from 'node:net'
import os from 'node:os'
import path from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

/** @typedef {{env?: Record<string, string>, cwd?: string}} Options */
/** @typedef {{pid: number, log: () => string, stop: () => Promise<number | null>}} Service */

export const root = path.resolve(path.dirname(fileURLToPath(import.meta.url)), '../../..')

/** Loads a package of t/apps/package.json. The lint runs without those, so they have no types. */
export const requirePackage = createRequire(path.join(root, 't/apps/package.json'))

const PATIENCE_SECONDS = 120

/** The leaders of the process groups that still run. @type {Set<number>} */
const groups = new Set()
/** @type {Set<string>} */
const folders = new Set()

/** @param {number} pid */
function killGroup(pid) {
  try {
    process.kill(-pid, 'SIGKILL')
  } catch (error) {
    if (/** @type {NodeJS.ErrnoException} */ (error).code !== 'ESRCH') throw error
  }
  groups.delete(pid)
}

/** @param {string} folder */
function removeFolder(folder) {
  fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 })
  folders.delete(folder)
}

process.on('exit', () => {
  groups.forEach(killGroup)
  folders.forEach(removeFolder)
})
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1))

/** @returns {Promise<number>} */
export async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = /** @type {net.AddressInfo} */ (server.address())
  await once(server.close(), 'close')
  return port
}

/**
 * Polls until the condition holds, and returns how many seconds that took.
 * @param {string} what
 * @param {() => unknown} holds
 */
export async function until(what, holds, seconds = PATIENCE_SECONDS) {
  const start = performance.now()
  const waited = () => (performance.now() - start) / 1000
  for (let isLate = false; !(await holds()); isLate = waited() > seconds) {
    if (isLate) throw new Error(`Waited ${seconds} s in vain for ${what}.`)
    await sleep(250)
  }
  return waited()
}

/** @param {number | string} address a port, or the path of a socket */
async function accepts(address) {
  const socket = typeof address === 'number' ? net.connect(address, '127.0.0.1') : net.connect(address)
  const connected = await once(socket, 'connect').catch(() => false)
  socket.destroy()
  return connected
}

export class Site {
  /** @type {(() => unknown)[]} */
  #undo = []

  /** @param {string} name @param {import('node:test').TestContext} context */
  constructor(name, context) {
    this.context = context
    this.folder = fs.mkdtempSync(path.join(os.tmpdir(), `crema-${name}-`))
    folders.add(this.folder)
  }

  /** @param {string} name */
  path(name) {
    return path.join(this.folder, name)
  }

  /** @param {string} name @param {string | Uint8Array} content @returns {string} the path */
  write(name, content) {
    fs.mkdirSync(path.dirname(this.path(name)), { recursive: true })
    fs.writeFileSync(this.path(name), content)
    return this.path(name)
  }

  /** The user's own environment is left out, with its proxies and settings. @param {string[]} command @param {Options} options */
  #spawn([program, ...args], { env, cwd = this.folder }) {
    const own = { PATH: `${process.env.PATH}:/usr/sbin`, HOME: this.folder, LANG: 'C.UTF-8', ...env }
    const child = spawn(program, args, { cwd, env: own, detached: true, stdio: ['ignore', 'pipe', 'pipe'] })
    const pid = child.pid
    if (pid === undefined) throw new Error(`${program} cannot be started.`)
    groups.add(pid)
    const said = { output: '', log: '' }
    child.stdout.on('data', (text) => (said.output += text))
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (said.log += text))
    child.on('exit', () => killGroup(pid))
    const status = once(child, 'close').then(([code]) => /** @type {number | null} */ (code))
    return { child, pid, said, status }
  }

  /** Runs a command, which must succeed, and returns its standard output. @param {string[]} command @param {Options} options */
  async run(command, options = {}) {
    const { said, status } = this.#spawn(command, options)
    if ((await status) !== 0) throw new Error(`${command.join(' ')} failed:\n${said.log}`)
    return said.output
  }

  /**
   * Starts a server, and waits until it accepts connections.
   * @param {string[]} command
   * @param {number | string} address a port, or the path of a socket
   * @param {Options} options
   * @returns {Promise<Service>}
   */
  async serve(command, address, options = {}) {
    const { child, pid, said, status } = this.#spawn(command, options)
    const stop = () => {
      child.kill()
      return status
    }
    this.atEnd(stop)
    await until(`${command[0]} to listen`, () => !groups.has(pid) || accepts(address))
    if (!groups.has(pid)) throw new Error(`${command[0]} ended with ${await status}:\n${said.log}`)
    return { pid, log: () => said.log, stop }
  }

  /** One test of the application. A failure is reported, and the next one runs. @param {string} name @param {() => Promise<void>} body */
  check(name, body) {
    return this.context.test(name, body)
  }

  /** Prints a figure below the application's results. @param {string} text */
  report(text) {
    this.context.diagnostic(text)
  }

  /** @param {string[]} names of Debian packages */
  async reportVersions(...names) {
    const versions = await this.run(['dpkg-query', '-W', '-f', '${Package} ${Version}\n', ...names])
    this.report(versions.trim().replaceAll('\n', ', '))
  }

  /** The latest runs first. @param {() => unknown} undo */
  atEnd(undo) {
    this.#undo.unshift(undo)
  }

  async end() {
    const failures = []
    for (const undo of this.#undo) {
      try {
        await undo()
      } catch (error) {
        failures.push(error)
      }
    }
    removeFolder(this.folder)
    if (failures.length) throw failures[0]
  }
}
