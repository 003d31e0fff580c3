// An operator at the dashboard. The page's polling timers run only when the test says so, so nothing waits for them.
import assert from 'node:assert/strict'

/** @typedef {Window & typeof globalThis & {tick: () => Promise<unknown>}} TickingWindow */

const PATIENCE_MS = 30_000

/** Runs in the page. Each of its timers of a second or more returns a promise of the refresh that it starts. */
function holdTimers() {
  const setRealTimeout = window.setTimeout
  /** @type {(() => unknown)[]} */
  const due = []
  Object.assign(window, {
    setTimeout: (/** @type {() => unknown} */ run, delay = 0) => (delay >= 1000 ? due.push(run) : setRealTimeout(run, delay)),
    tick: () => Promise.all(due.splice(0).map((run) => run()))
  })
}

/** @param {import('playwright-core').Browser} browser */
export async function seatOperator(browser) {
  const page = await browser.newPage({ viewport: { width: 1100, height: 900 }, permissions: ['clipboard-read', 'clipboard-write'] })
  await page.addInitScript(holdTimers)
  let home = ''
  /** @type {string[]} */
  const faults = []
  page.on('pageerror', (error) => faults.push(error.message))
  page.on('console', (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()))
  page.on('request', (request) => request.url().startsWith(`${home}/`) || faults.push(request.url()))

  /** The text of each visible match. @param {string} selector */
  const read = (selector) =>
    page.evaluate(
      (selector) => [...document.querySelectorAll(selector)]
        .filter((match) => match.checkVisibility({ visibilityProperty: true }))
        .map((match) => /** @type {HTMLElement} */ (match).innerText.replace(/\s+/g, ' ').trim()),
      selector
    )

  /** Has every card ask the server once, and waits until they show the answers. */
  const refresh = () => page.evaluate(() => /** @type {TickingWindow} */ (window).tick())

  /** @param {string} selector @param {string | RegExp} wanted @param {() => Promise<unknown>} meanwhile */
  async function waitFor(selector, wanted, meanwhile) {
    for (const deadline = Date.now() + PATIENCE_MS; ; await meanwhile()) {
      const texts = await read(selector)
      if (texts.some((text) => (typeof wanted === 'string' ? text.includes(wanted) : wanted.test(text)))) return
      assert.ok(Date.now() < deadline, `${selector} shows ${JSON.stringify(texts)}, and not ${wanted}`)
    }
  }

  /** Waits until the page shows that with no refresh. @param {string} selector @param {string | RegExp} wanted */
  const sees = (selector, wanted) => waitFor(selector, wanted, () => page.evaluate(() => new Promise(requestAnimationFrame)))

  return {
    page,
    read,
    refresh,
    sees,
    /** The same, refreshing until it does. @param {string} selector @param {string | RegExp} wanted */
    comesToSee: (selector, wanted) => waitFor(selector, wanted, refresh),
    /** @param {string} address */
    async open(address) {
      home = address
      await page.goto(address)
    },
    /** Waits for the first answer of every route, after which `refresh` reaches them all. */
    async seesEveryCard() {
      for (const selector of ['#top-detail', '#no-advice, #advice li', '#sketch-detail', '#sizing-detail']) await sees(selector, /./)
    },
    /** Takes the pointer, the focus and the selection off everything. */
    async standsBack() {
      await page.mouse.move(0, 0)
      await page.evaluate(() => (getSelection()?.removeAllRanges(), /** @type {HTMLElement} */ (document.activeElement).blur()))
    },
    /** Script errors, breaches of the content security policy, and requests to any other place, since the last call. */
    takeFaults: () => faults.splice(0)
  }
}
