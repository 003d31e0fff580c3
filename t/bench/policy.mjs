// Measures every policy on a folder of traces, prints the table in docs/policy.md and draws its plot.
// Usage: node t/bench/policy.mjs CREMA FOLDER [PLOT.svg]
import { spawnSync } from 'node:child_process'
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

import { drawPlot } from './policy_plot.mjs'

/** @typedef {{name: string, text: Buffer, sized: boolean, sizes: number[]}} Trace */
/** @typedef {{policy: string, memory: number, hit_ratio: number, byte_hit_ratio: number}} Result */
/** @typedef {Result & {trace: string}} Row */

const traceName = /^(.+)\.txt(\.xz)?$/
const unpackLimit = 2 ** 31 - 1
// With no reference.tsv to give them, the sizes are these shares of what a trace's distinct objects weigh.
const defaultShares = [0.01, 0.05, 0.2]
const plotPoints = 7
const plottedPolicies = ['w-tinylfu', 'w-tinylfu-classic', 's3-fifo', 'lru']

/** @param {string} message @returns {never} */
function fail(message) {
  console.error(message)
  process.exit(1)
}

/** @param {string} program @param {string[]} flags @param {Buffer} [input] */
function run(program, flags, input) {
  const child = spawnSync(program, flags, { input, maxBuffer: unpackLimit, stdio: ['pipe', 'pipe', 'inherit'] })
  if (child.status !== 0) fail(`${program} ${flags.join(' ')} failed${child.error ? `: ${child.error.message}` : ''}`)
  return child.stdout
}

/** @param {string} crema @param {Buffer} text @param {number[]} sizes @param {string[]} flags @returns {Result[]} */
function simulate(crema, text, sizes, flags) {
  const output = run(crema, ['simulate', '--trace', '-', '--json', '--memory', sizes.join(), ...flags], text)
  return JSON.parse(`[${output.toString().trim().replaceAll('\n', ',')}]`)
}

/** Other policies' results, from the folder's reference.tsv. @param {string} folder @returns {Row[]} */
function readReference(folder) {
  const path = join(folder, 'reference.tsv')
  const lines = existsSync(path) ? readFileSync(path, 'utf8').trim().split(/\r?\n/).slice(1) : []
  return lines.map((line) => {
    const [trace, memory, policy, hits, bytes] = line.split('\t')
    return { trace, memory: +memory, policy: `reference: ${policy}`, hit_ratio: +hits, byte_hit_ratio: +bytes }
  })
}

/** @param {string} path @param {string} name @param {Row[]} reference @returns {Trace} */
function readTrace(path, name, reference) {
  const text = path.endsWith('.xz') ? run('xz', ['-dc', '--', path]) : readFileSync(path)
  const objects = new Map()
  for (const [, key, size] of text.toString('latin1').matchAll(/^(\S+)[ \t]+(\d+)\r?$/gm)) objects.set(key, +size)
  const weight = [...objects.values()].reduce((sum, size) => sum + size, 0)
  if (!weight) fail(`${path} has no "KEY SIZE" lines`)
  const listed = [...new Set(reference.filter((row) => row.trace === name).map((row) => row.memory))]
  const sizes = listed.length ? listed : defaultShares.map((share) => Math.ceil(share * weight))
  return { name, text, sized: weight !== objects.size, sizes }
}

/** @param {string} crema @param {Trace} trace @returns {Row[]} */
function measure(crema, { name, text, sizes, sized }) {
  /** @param {string} label @param {string[]} flags */
  const variant = (label, flags) =>
    simulate(crema, text, sizes, ['--policy', 'w-tinylfu', ...flags]).map((result) => ({ ...result, policy: label }))
  const goals = sized ? ['requests', 'bytes'] : []
  return [
    ...goals.flatMap((goal) => variant(`w-tinylfu, ${goal}`, ['--optimize', goal])),
    ...variant('w-tinylfu, doorkeeper', ['--doorkeeper']),
    ...simulate(crema, text, sizes, [])
  ].map((result) => ({ ...result, trace: name }))
}

/** Hit ratios from half the trace's least size to twice its greatest. @param {string} crema @param {Trace} trace */
function measureCurves(crema, { name, text, sizes, sized }) {
  const least = Math.min(...sizes) / 2
  const range = (2 * Math.max(...sizes)) / least
  const points = Array.from({ length: plotPoints }, (_, i) => Math.ceil(least * range ** (i / (plotPoints - 1))))
  return { name, sized, results: simulate(crema, text, points, ['--policy', plottedPolicies.join()]) }
}

/** @param {Row[]} rows @param {Trace[]} traces */
function printTable(rows, traces) {
  // A trace that is measured at one size tests one thing, which a mean with others would hide.
  const sized = traces.filter((trace) => trace.sized)
  const unsized = traces.filter((trace) => !trace.sized && trace.sizes.length > 1)
  const single = traces.filter((trace) => !trace.sized && trace.sizes.length === 1)
  const columns = [
    { group: sized, suffix: ': hits', bytes: false },
    { group: sized, suffix: ': bytes', bytes: true },
    ...[unsized, ...single.map((trace) => [trace])].map((group) => ({ group, suffix: '', bytes: false }))
  ].filter(({ group }) => group.length)

  /** @param {string[]} cells */
  const print = (cells) => console.log(`| ${cells.join(' | ')} |`)
  print(['Policy', ...columns.map(({ group, suffix }) => group.map((trace) => trace.name).join(', ') + suffix)])
  print(Array(columns.length + 1).fill('---'))
  for (const policy of new Set(rows.map((row) => row.policy))) {
    const means = columns.map(({ group, bytes }) => {
      const own = rows.filter((row) => row.policy === policy && group.some((trace) => trace.name === row.trace))
      const sum = own.reduce((total, row) => total + (bytes ? row.byte_hit_ratio : row.hit_ratio), 0)
      const complete = own.length === group.flatMap((trace) => trace.sizes).length
      return complete ? ((100 * sum) / own.length).toFixed(1) : ''
    })
    print([policy, ...means])
  }
}

const [crema, folder, plotPath] = process.argv.slice(2)
if (!folder) fail('Usage: node t/bench/policy.mjs CREMA FOLDER [PLOT.svg]')
if (!existsSync(folder)) fail(`${folder} does not exist`)
const reference = readReference(folder)
const traces = readdirSync(folder).flatMap((file) => {
  const name = traceName.exec(file)?.[1]
  return name ? [readTrace(join(folder, file), name, reference)] : []
})
if (!traces.length) fail(`${folder} has no NAME.txt or NAME.txt.xz`)

printTable([...traces.flatMap((trace) => measure(crema, trace)), ...reference], traces)
if (plotPath) {
  const panels = traces.map((trace) => measureCurves(crema, trace))
  writeFileSync(plotPath, drawPlot(panels, plottedPolicies))
  console.log(`\nThe plot is in ${plotPath}`)
}
