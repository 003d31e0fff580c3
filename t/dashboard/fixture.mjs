// The real program and a browser, for the dashboard's tests and its screenshot.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { createInterface } from 'node:readline'

export const ANY_PORT = '127.0.0.1:0'

export async function startBrowser() {
  const { chromium } = await import('playwright-core') // slow to load, and not every test needs it
  const folders = (process.env.PATH ?? '').split(delimiter)
  const executablePath = folders.map((folder) => join(folder, 'chromium')).find(existsSync)
  if (!executablePath) throw new Error('There is no chromium on PATH.')
  const args = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update', '--disable-sync']
  return chromium.launch({ executablePath, args })
}

/**
 * Starts the program that the script's first argument names, and waits until it serves.
 * @param {string[]} flags
 */
export async function startCrema(...flags) {
  const child = spawn(process.argv[2], flags, { stdio: ['ignore', 'ignore', 'pipe'] })
  const closed = once(child, 'close')
  let log = ''
  await new Promise((resolve, reject) => {
    createInterface(child.stderr).on('line', (line) => {
      log += `${line}\n`
      if (line.includes('admin on ')) resolve(undefined)
    })
    closed.then(() => reject(new Error(`crema ended before it served:\n${log}`)), reject)
  })
  /** @param {string} what */
  const announced = (what) => log.split(`${what} on `)[1].split('\n')[0]
  return {
    url: announced('listening'),
    admin: announced('admin'),
    async stop() {
      child.kill()
      const [code] = await closed
      if (code !== 0) throw new Error(`crema exited with ${code}:\n${log}`)
    }
  }
}
