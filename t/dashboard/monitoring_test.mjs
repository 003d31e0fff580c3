// Usage: node monitoring_test.mjs PATH_TO_CREMA
// The alert rules and the Grafana dashboard in conf/deploy, against promtool and the metrics of the real program.
import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { fileURLToPath } from 'node:url'

import { ANY_PORT, startCrema } from './fixture.mjs'

/** @typedef {{title: string, datasource?: {uid: string}, targets?: {expr: string, legendFormat: string}[]}} Panel */

const SELECTOR = /crema_\w+(\{[^}]*\})?/g

/** @param {string} path */
const inCheckout = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url))
/** @param {string} path */
const read = (path) => readFileSync(inCheckout(path), 'utf8')
/** @param {string} text @param {RegExp} pattern */
const everyMatch = (text, pattern, group = 0) => [...text.matchAll(pattern)].map((match) => match[group])

const folder = mkdtempSync(join(tmpdir(), 'crema-monitoring-'))
const rules = read('conf/deploy/prometheus-alerts.yml')
const manual = read('docs/monitoring.md')
/** @type {{templating: {list: {name: string, type: string, query: string}[]}, panels: Panel[]}} */
const grafana = JSON.parse(read('conf/deploy/grafana-dashboard.json'))
const targets = grafana.panels.flatMap((panel) => panel.targets ?? [])

/** @param {string} program @param {string[]} flags */
function run(program, ...flags) {
  const { status, error, stdout, stderr } = spawnSync(program, flags, { cwd: folder, encoding: 'utf8' })
  assert.equal(status, 0, error ?? stdout + stderr)
}

/** The series of a crema that has every part with metrics of its own. None of the parts needs to work. */
async function scrapeSeries() {
  run('openssl', ...'req -x509 -newkey ed25519 -nodes -subj /CN=site.test -keyout key.pem -out cert.pem'.split(' '))
  const nobody = createServer((socket) => socket.destroy()).unref()
  await once(nobody.listen(0, '127.0.0.1'), 'listening')
  const { port } = /** @type {import('node:net').AddressInfo} */ (nobody.address())
  const yaml = `
    threads: 1
    cache: {snapshot: cache.snapshot, disk: {path: disk, size: 1MiB}}
    cluster: {redis: "redis://127.0.0.1:${port}"}
    origins: {app: {servers: ["http://127.0.0.1:${port}"]}}
    listen: [{address: "${ANY_PORT}", tls: {certificate: cert.pem, key: key.pem}}]
    routes: [{origin: app}]`
  writeFileSync(join(folder, 'proxy.yaml'), yaml)
  const crema = await startCrema('-c', join(folder, 'proxy.yaml'), '--admin', ANY_PORT)
  try {
    return everyMatch(await (await fetch(`${crema.admin}/metrics`)).text(), /^(crema_.*) \S+$/gm, 1)
  } finally {
    await crema.stop()
  }
}

const exported = await scrapeSeries()

/**
 * Has Prometheus evaluate each query over those series, all of them rising. Each must parse, and find something.
 * @param {string[]} queries
 */
function assertEachFinds(queries) {
  const target = 'job="crema",instance="node"'
  const scraped = exported.map((series) => (series.includes('{') ? series.replace('{', `{${target},`) : `${series}{${target}}`))
  const input_series = scraped.map((series) => ({ series, values: '1+1x5' }))
  const promql_expr_test = queries.map((query) => ({
    expr: `group(${query})`.replaceAll('$__rate_interval', '4m').replaceAll('$job', 'crema').replaceAll('$instance', 'node'),
    eval_time: '5m',
    exp_samples: [{ labels: '{}', value: 1 }]
  }))
  assert.ok(queries.length > 0)
  writeFileSync(join(folder, 'queries.yml'), JSON.stringify({ tests: [{ interval: '1m', input_series, promql_expr_test }] }))
  run('promtool', 'test', 'rules', 'queries.yml')
}

await test('each alert fires when it should, and only then', () => {
  run('promtool', 'check', 'rules', '--lint-fatal', inCheckout('conf/deploy/prometheus-alerts.yml'))
  run('promtool', 'test', 'rules', inCheckout('t/dashboard/alerts_test.yml'))
})

await test('the manual and the tests know every alert, and no other', () => {
  const alerts = new Set(everyMatch(rules, /alert: (\w+)/g, 1))
  assert.deepEqual(new Set(everyMatch(manual, /`(Crema[A-Z]\w+)`/g, 1)), alerts)
  assert.deepEqual(new Set(everyMatch(read('t/dashboard/alerts_test.yml'), /- alertname: (\w+)/g, 1)), alerts)
})

await test('every metric and label value in the rules, the panels and the manual is exported', () => {
  const texts = [rules, manual, ...targets.map(({ expr }) => expr), ...grafana.templating.list.map(({ query }) => query)]
  const selectors = texts.flatMap((text) => everyMatch(text, SELECTOR))
  const oneForEachValue = selectors.flatMap((selector) => {
    const [matcher, label, values] = selector.match(/(\w+)[=!]~"([\w|-]+)"/) ?? []
    return matcher ? values.split('|').map((value) => selector.replace(matcher, `${label}="${value}"`)) : [selector]
  })
  assertEachFinds([...new Set(oneForEachValue)])
})

await test("every panel's expression has a result, with the labels that its legend names", () => {
  assertEachFinds(targets.flatMap(({ expr, legendFormat }) => [
    expr,
    ...everyMatch(legendFormat, /\{\{(\w+)\}\}/g, 1).map((label) => `(${expr}) unless on (${label}) vector(1)`)
  ]))
})

await test('every panel obeys the choice of data source, job and instance', () => {
  assert.deepEqual(grafana.templating.list.map(({ name }) => name), ['datasource', 'job', 'instance'])
  for (const { title, datasource } of grafana.panels.filter(({ targets }) => targets)) {
    assert.equal(datasource?.uid, '${datasource}', title)
  }
  for (const selector of targets.flatMap(({ expr }) => everyMatch(expr, SELECTOR))) {
    assert.match(selector, /\{job=~"\$job", instance=~"\$instance"/)
  }
})

rmSync(folder, { recursive: true })
