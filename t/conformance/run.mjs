// Usage: node run.mjs PATH_TO_CREMA
// Runs the npm package http-cache-tests against crema in two configurations, and prints the scores and the misses.
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

import { alwaysMissed, missedByDefault } from './misses.mjs'

/**
 * @typedef {{id: string, kind?: string, depends_on?: string[], browser_only?: boolean}} Test
 * @typedef {Record<string, true | [string, string]>} Results
 * @typedef {{url: string, stop: () => Promise<{code: number | null, output: string}>}} Service
 * @typedef {typeof setups[number]} Setup
 */

const suite = new URL('../node_modules/http-cache-tests/', import.meta.url)
const deadline = AbortSignal.timeout(240_000)

const setups = [
  {
    name: 'set_cookie: store',
    route: '{origin: suite, set_cookie: store}',
    misses: alwaysMissed,
    least: { required: 153, optimal: 88 }
  },
  {
    name: 'default configuration',
    route: '{origin: suite}',
    misses: [...alwaysMissed, ...missedByDefault],
    least: { required: 151, optimal: 88 }
  }
]

/** @returns {Promise<Map<string, Test>>} */
async function loadTests() {
  const { default: groups } = await import(new URL('tests/index.mjs', suite).href)
  const { default: surrogate } = await import(new URL('tests/surrogate-control.mjs', suite).href)
  /** @type {Test[]} */
  const tests = [...groups, surrogate].flatMap((group) => group.tests)
  return new Map(tests.filter((test) => !test.browser_only).map((test) => [test.id, test]))
}

/**
 * Starts a program and waits for it to say where it listens.
 * @param {string} program
 * @param {string[]} parameters
 * @param {import('node:child_process').SpawnOptionsWithoutStdio} options
 * @returns {Promise<Service>}
 */
function start(program, parameters, options) {
  const child = spawn(program, parameters, { ...options, signal: deadline, killSignal: 'SIGKILL' })
  const closed = once(child, 'close')
  let output = ''
  async function stop() {
    child.kill()
    const [code] = await closed
    return { code, output }
  }
  return new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (bytes) => {
        output += bytes
        const url = /listening on (http:\/\/127\.0\.0\.1:\d+)\D/i.exec(output)?.[1]
        if (url) resolve({ url, stop })
      })
    }
    closed.then(() => reject(new Error(`${program} ended before it listened:\n${output}`)), reject)
  })
}

/** @param {string} folder */
function startOrigin(folder) {
  const parameters = [fileURLToPath(new URL('origin.mjs', import.meta.url)), new URL('server/server.mjs', suite).href]
  const env = { npm_config_protocol: 'http', npm_config_port: '0', npm_config_pidfile: 'origin.pid' }
  return start(process.execPath, parameters, { cwd: folder, env })
}

/**
 * @param {string} crema
 * @param {string} file where to write the configuration
 * @param {Service} origin
 * @param {Setup} setup
 * @returns {Promise<Results>}
 */
async function runSuite(crema, file, origin, setup) {
  const lines = [
    'listen: [{address: "127.0.0.1:0"}]',
    'admin: {address: "127.0.0.1:0"}',
    `origins: {suite: {servers: ["${origin.url}"]}}`,
    `routes: [${setup.route}]`
  ]
  await writeFile(file, lines.join('\n'))
  const proxy = await start(crema, ['-c', file], {})
  const env = { npm_config_base: proxy.url, npm_package_config_id: '' }
  const client = promisify(execFile)(process.execPath, [fileURLToPath(new URL('cli.mjs', suite))], {
    env,
    signal: deadline
  })
  await Promise.allSettled([client])
  const { code, output } = await proxy.stop()
  if (code !== 0) throw new Error(`crema did not exit cleanly (${setup.name}):\n${output}`)
  return JSON.parse((await client).stdout)
}

/**
 * Why a test does not count, or undefined if it and all that it depends on passed.
 * @param {string} id
 * @param {Map<string, Test>} tests
 * @param {Results} results
 * @returns {string | undefined}
 */
function failureOf(id, tests, results) {
  const result = results[id]
  if (result !== true) return result ? result.join(': ') : 'it did not run'
  const failed = tests.get(id)?.depends_on?.find((other) => failureOf(other, tests, results))
  return failed && `it depends on ${failed}: ${failureOf(failed, tests, results)}`
}

/**
 * Prints one configuration's outcome, and returns whether it is good enough.
 * @param {Setup} setup
 * @param {Map<string, Test>} tests
 * @param {Results} results
 */
function report(setup, tests, results) {
  let good = true
  for (const [kind, least] of Object.entries(setup.least)) {
    const ids = [...tests.values()].filter((test) => (test.kind ?? 'required') === kind).map((test) => test.id)
    const missed = ids.filter((id) => failureOf(id, tests, results))
    const passed = ids.length - missed.length
    console.log(`${setup.name}: ${passed} of ${ids.length} ${kind}${passed < least ? `, BELOW ${least}` : ''}`)
    good &&= passed >= least
    for (const id of missed) {
      const reason = setup.misses.find((misses) => misses.ids.includes(id))?.reason
      console.log(`  ${id}: ${reason ?? `UNEXPECTED: ${failureOf(id, tests, results)}`}`)
      good &&= reason !== undefined
    }
  }
  return good
}

/**
 * @param {string} crema
 * @param {string} folder
 */
async function main(crema, folder) {
  const tests = await loadTests()
  const origin = await startOrigin(folder)
  const runs = setups.map((setup, i) => runSuite(crema, join(folder, `${i}.yaml`), origin, setup))
  await Promise.allSettled(runs)
  await origin.stop()
  const results = await Promise.all(runs)
  return setups.map((setup, i) => report(setup, tests, results[i])).every(Boolean)
}

if (process.argv.length !== 3) {
  console.error('Usage: node run.mjs PATH_TO_CREMA')
  process.exit(2)
}
const folder = await mkdtemp(join(tmpdir(), 'crema-conformance-'))
try {
  process.exitCode = (await main(resolve(process.argv[2]), folder)) ? 0 : 1
} finally {
  await rm(folder, { recursive: true })
}
