// Visitors in Chromium. Each has cookies and a browser cache of their own, and all share one browser process.
import assert from 'node:assert/strict'
import { randomInt } from 'node:crypto'
import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'

import { chromium } from 'playwright-core'

import { isHit } from './crema.mjs'
import { until } from './site.mjs'

/** @typedef {import('playwright-core').Page} Page */
/** @typedef {import('./site.mjs').Site} Site */
/** @typedef {import('./crema.mjs').Crema} Crema */

const VISITORS = 20
const ONLY_LOOPBACK = '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'

/** @type {Promise<import('playwright-core').Browser> | undefined} */
let browser

function launch() {
  const folders = (process.env.PATH ?? '').split(delimiter)
  const executablePath = folders.map((folder) => join(folder, 'chromium')).find(existsSync)
  if (!executablePath) throw new Error('There is no chromium on PATH.')
  // With this flag Chromium caches what it gets under a certificate that it cannot check, as it would on a real site.
  const args = ['--ignore-certificate-errors', '--disable-gpu', '--disable-quic', '--no-proxy-server', ONLY_LOOPBACK]
  return chromium.launch({ executablePath, args })
}

export async function closeBrowser() {
  await (await browser)?.close()
}

/** A new visitor, with the cookies that analytics scripts would have left. @param {Site} site @param {Crema} crema */
export async function newVisitor(site, crema) {
  browser ??= launch()
  const context = await (await browser).newContext({ baseURL: crema.url, ignoreHTTPSErrors: true })
  site.atEnd(() => context.close())
  context.setDefaultTimeout(120_000)
  const names = ['_ga', '_ga_K1X9Q7', '_gid', '_fbp', '_pk_id.1.a3f2']
  await context.addCookies(names.map((name) => ({ name, value: `GA1.1.${randomInt(2 ** 40)}`, url: crema.url })))
  return context.newPage()
}

/** Goes to a page, and returns what it shows and how it came. @param {Page} visitor @param {string} path */
export async function visit(visitor, path) {
  const response = await visitor.goto(path)
  assert.ok(response, path)
  const cacheStatus = await response.headerValue('cache-status')
  return { status: response.status(), cacheStatus, hit: isHit(cacheStatus), html: await response.text() }
}

/** Clicks, and waits for the page that follows. @param {Page} visitor @param {string} selector */
export async function submit(visitor, selector) {
  await Promise.all([visitor.waitForEvent('load'), visitor.click(selector)])
}

/** @param {Page} visitor @param {string} path @param {string} text */
export async function assertSees(visitor, path, text) {
  const { html, cacheStatus } = await visit(visitor, path)
  assert.ok(html.includes(text), `${path} lacks "${text}" (${cacheStatus})`)
}

/** @param {Page} visitor @param {string} path @param {string[]} texts */
export async function assertDoesNotSee(visitor, path, ...texts) {
  const { html, status, cacheStatus } = await visit(visitor, path)
  assert.ok(status < 500, `${path} gave ${status}`)
  for (const text of texts) assert.ok(!html.includes(text), `${path} shows "${text}" (${cacheStatus})`)
}

/** Asks from the page that the visitor is on, past the browser's own cache. @param {Page} visitor @param {string} path */
function refetch(visitor, path) {
  return visitor.evaluate(async (url) => {
    const response = await fetch(url, { cache: 'no-store' })
    return { html: await response.text(), cacheStatus: response.headers.get('cache-status') }
  }, path)
}

/** Has the page cached, so that a check which follows could be served from there. @param {Page} stranger @param {string} path */
export async function cachePage(stranger, path) {
  await visit(stranger, path)
  await refetch(stranger, path)
  const { cacheStatus } = await refetch(stranger, path)
  assert.ok(isHit(cacheStatus), `${path} was not cached (${cacheStatus})`)
}

/**
 * Asks again and again until every path shows the text, which must happen in time.
 * @param {Page} stranger
 * @param {string[]} paths
 * @param {string} text
 * @param {number} seconds
 * @returns {Promise<string>} how long it took
 */
export async function awaitChange(stranger, paths, text, seconds) {
  const shows = async () => (await Promise.all(paths.map((path) => refetch(stranger, path)))).every(({ html }) => html.includes(text))
  return `${(await until(`"${text}"`, shows, seconds)).toFixed(0)} s`
}

/**
 * New visitors come to a cold cache, one after another, and each goes to all the paths.
 * @param {Site} site
 * @param {Crema} crema
 * @param {string[]} paths
 */
export function checkHits(site, crema, paths) {
  return site.check('anonymous visitors with analytics cookies get at least 90% hits', async () => {
    /** @type {Record<string, string[]>} */
    const statuses = { pages: [], 'all requests': [] }
    for (let number = 0; number < VISITORS; number++) {
      const visitor = await newVisitor(site, crema)
      visitor.on('response', (response) => {
        if (response.url().startsWith(crema.url)) statuses['all requests'].push(`${response.url()} ${response.headers()['cache-status']}`)
      })
      for (const path of paths) {
        const page = await visit(visitor, path === paths[0] ? `${path}?utm_source=mail&fbclid=${number}` : path)
        assert.equal(page.status, 200, path)
        statuses.pages.push(`${path} ${page.cacheStatus}`)
      }
      await visitor.context().close()
    }
    for (const [what, all] of Object.entries(statuses)) {
      const misses = all.filter((status) => !isHit(status))
      const hits = all.length - misses.length
      site.report(`${VISITORS} anonymous visitors, ${what}: ${hits} hits of ${all.length}, ${((100 * hits) / all.length).toFixed(1)}%`)
      assert.ok(hits >= 0.9 * all.length, misses.join('\n'))
    }
  })
}

/**
 * Everybody goes to each path in turn, twice. A user must see their own secret there, and nobody another's.
 * @param {{visitor: Page, secret: string}[]} users
 * @param {Page} stranger
 * @param {string[]} paths
 * @returns {Promise<string>} the figure
 */
export async function assertKeptApart(users, stranger, paths) {
  const everybody = [...users, { visitor: stranger, secret: '' }]
  for (const path of paths) {
    for (const { visitor, secret } of [...everybody, ...everybody]) {
      const { html, status, cacheStatus } = await visit(visitor, path)
      const seen = users.map((user) => user.secret).filter((each) => html.includes(each))
      assert.ok(status < 500, `${path} gave ${status}`)
      assert.deepEqual(seen, secret ? [secret] : [], `${path} (${cacheStatus})`)
    }
  }
  return `${users.length} users and a stranger: ${2 * everybody.length * paths.length} pages, none of them another's`
}
