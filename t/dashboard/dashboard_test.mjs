// Usage: node dashboard_test.mjs PATH_TO_CREMA
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'

import { ANY_PORT, startBrowser, startCrema } from './fixture.mjs'

/**
 * @typedef {import('playwright-core').Page} Page
 * @typedef {{page: Page, crema: Awaited<ReturnType<typeof startCrema>>, flags: string[]}} Scene
 */

const MARKUP = '<img/src=x/onerror=alert(1)>'

const origin = createServer((request, response) => {
  const cookie = request.url === '/login' ? { 'Set-Cookie': 'a=1' } : {}
  response.writeHead(200, { 'Cache-Control': 'max-age=600', 'Surrogate-Key': `shop ${MARKUP}`, ...cookie }).end('page')
})
await once(origin.listen(0, '127.0.0.1'), 'listening')
const { port } = /** @type {import('node:net').AddressInfo} */ (origin.address())
const folder = await mkdtemp(join(tmpdir(), 'crema-dashboard-'))
const browser = await startBrowser()

/**
 * A test with a crema and a page of its own. A script error, a breach of the content security policy or a request to
 * any other place fails it.
 * @param {string} name
 * @param {{yaml?: string, originUrl?: string}} setup
 * @param {(scene: Scene) => Promise<void>} play
 */
function scene(name, { yaml = 'threads: 2', originUrl = `http://127.0.0.1:${port}` }, play) {
  return test(name, async () => {
    await writeFile(join(folder, 'proxy.yaml'), yaml)
    const flags = ['-c', join(folder, 'proxy.yaml'), '--origin', originUrl, '--listen', ANY_PORT]
    const page = await browser.newPage()
    const fixture = { page, flags, crema: await startCrema(...flags, '--admin', ANY_PORT) }
    /** @type {string[]} */
    const faults = []
    page.on('pageerror', (error) => faults.push(error.message))
    page.on('console', (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()))
    page.on('request', (request) => request.url().startsWith(`${fixture.crema.admin}/`) || faults.push(request.url()))
    try {
      await page.goto(fixture.crema.admin)
      await play(fixture)
      assert.deepEqual(faults, [])
    } finally {
      await page.close()
      await fixture.crema.stop()
    }
  })
}

/** @param {Page} page @param {string} selector @param {string | RegExp} hasText */
const shows = (page, selector, hasText) => page.locator(selector, { hasText }).first().waitFor()

/** @param {Scene} scene @param {string} path */
async function isHit({ crema }, path) {
  const response = await fetch(crema.url + path)
  await response.text()
  return response.headers.get('Cache-Status')?.includes('; hit')
}

/** @param {Page} page @param {string} url */
async function explain(page, url) {
  await page.fill('#explain-url', url)
  await page.click('#explain button')
}

/** @param {Page} page @param {string} id */
const plotted = (page, id) => page.evaluate((id) => Chart.getChart(id)?.data.datasets.map(({ data }) => data) ?? [], id)

await scene('a node that is cut off from its fleet says why', { yaml: `cluster: {redis: "redis://127.0.0.1:${port}"}` }, async ({ page }) => {
  await shows(page, '#fleet-state', 'Not connected')
  await shows(page, '#fleet-error', "not in Redis's protocol")
})

await scene('the cards follow the traffic', {}, async (fixture) => {
  const { page } = fixture
  await shows(page, '#state', 'Live')
  await shows(page, '#no-reasons', 'Nothing has missed')
  assert.doesNotMatch(await page.innerText('body'), /NaN|undefined|Infinity/)

  for (const path of ['/login', ...Array(7).fill('/page')]) await isHit(fixture, path)
  await shows(page, '#hit-ratio-detail', '75.0% of requests')
  await shows(page, '#reasons li', 'The response sets a cookie. routes[].set_cookie')
  await shows(page, '#segments div', /Window.*1\sentry/)
  await shows(page, '#origins li', 'Up')
  await shows(page, '#sizing-detail', 'too small to tell')
  assert.ok((await plotted(page, 'traffic-chart'))[0].some((rate) => Number(rate) > 0))
  assert.equal((await plotted(page, 'sketch-chart'))[0].length, 16)
  assert.equal((await plotted(page, 'sizing-chart'))[0].length, 6)
})

await scene('the forms explain and purge, and markup stays text', {}, async (fixture) => {
  const { page, crema } = fixture
  await isHit(fixture, '/page?a=1&b=%20+')
  await explain(page, `${crema.url}/page?a=1&b=%20+`)
  await shows(page, '#explain-result', 'Yes. It is cached')
  await shows(page, '#explain-result dd', MARKUP)
  await explain(page, `${crema.url}/${MARKUP}`)
  await shows(page, '#explain-result dd', `/${MARKUP}`)
  await explain(page, MARKUP)
  await shows(page, '#explain-result .bad', `"${MARKUP}" is not an absolute URL`)

  await page.selectOption('#purge-kind', 'tags')
  await page.fill('#purge-names', MARKUP)
  await page.click('#purge button')
  await shows(page, '#purge-result', `Purged: ${MARKUP}`)
  assert.equal(await isHit(fixture, '/page?a=1&b=%20+'), false)
  assert.equal(await page.locator('main img').count(), 0)
})

await scene('purging everything asks first', {}, async (fixture) => {
  const { page } = fixture
  await isHit(fixture, '/page')
  await page.selectOption('#purge-kind', 'all')
  page.once('dialog', (dialog) => dialog.dismiss())
  await page.click('#purge button')
  assert.equal(await isHit(fixture, '/page'), true)

  page.once('dialog', (dialog) => dialog.accept())
  await page.click('#purge button')
  await shows(page, '#purge-result', 'Purged: everything')
  assert.equal(await isHit(fixture, '/page'), false)
})

await scene('a purge that has not reached the other nodes says so', {}, async ({ page }) => {
  await page.route('**/purge', (route) => route.fulfill({ json: { purged: true, propagated: false, message: 'Not sent yet.' } }))
  await page.fill('#purge-names', 'http://site.test/')
  await page.click('#purge button')
  await shows(page, '#purge-result .bad', 'Not sent yet.')
})

await writeFile(join(folder, 'admin.token'), 'open-sesame\n')
await scene('the token is asked for once', { yaml: 'admin: {token_file: admin.token}' }, async ({ page }) => {
  await page.fill('#token', 'wrong')
  await page.press('#token', 'Enter')
  await shows(page, '#sign-in-result', 'not the one')
  assert.equal(await page.isVisible('main'), false)

  await page.fill('#token', 'open-sesame')
  await page.press('#token', 'Enter')
  await shows(page, '#state', 'Live')
  await page.reload()
  await shows(page, '#state', 'Live')
})

await scene('it says when the server is gone, and recovers', {}, async (fixture) => {
  const { page, crema, flags } = fixture
  await isHit(fixture, '/page')
  await shows(page, '#rate-detail', /^1\srequest/)
  await crema.stop()
  await shows(page, '#outage', 'The server is not answering. These figures are from')
  assert.equal(await page.title(), 'Offline · crema')

  fixture.crema = await startCrema(...flags, '--admin', new URL(crema.admin).host)
  await shows(page, '#rate-detail', /^0\srequests/)
  assert.equal(await page.isVisible('#outage'), false)
  assert.ok((await plotted(page, 'traffic-chart')).flat().every((rate) => Number(rate) >= 0))
})

const troubled = {
  yaml: 'cache: {policy: lru}\norigins: {app: {servers: ["unix:x"], health: {path: /, interval: 100ms}}}',
  originUrl: `unix:${join(folder, 'nobody-listens-here.socket')}`
}
await scene('a dead origin and a policy with no sketch are named', troubled, async ({ page }) => {
  await shows(page, '#origins li', 'Down')
  await shows(page, '#origins-up', '0 of 1')
  await shows(page, '#sketch-detail', 'The policy lru has no sketch.')
})

await scene('it fits a phone, and follows light and dark', {}, async ({ page, crema }) => {
  const colours = () =>
    page.evaluate(() => [getComputedStyle(document.body).color, Chart.getChart('sketch-chart')?.data.datasets[0].borderColor])
  await shows(page, '#state', 'Live')
  const light = await colours()
  await page.emulateMedia({ colorScheme: 'dark' })
  await page.setViewportSize({ width: 320, height: 640 })
  await explain(page, `${crema.url}/${'x'.repeat(500)}`)
  await shows(page, '#explain-result dd', 'xxx')
  await page.waitForFunction((old) => Chart.getChart('sketch-chart')?.data.datasets[0].borderColor !== old, light[1])

  assert.notEqual((await colours())[0], light[0])
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320)
})

await browser.close()
origin.close()
await rm(folder, { recursive: true })
