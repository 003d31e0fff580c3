// Usage: node t/dashboard/screenshot.mjs build/crema docs/dashboard.png
// Watches the demo for a while, and saves the dashboard's live cards.
import { ANY_PORT, startBrowser, startCrema } from './fixture.mjs'

const WATCH_MS = 100_000

const browser = await startBrowser()
const crema = await startCrema('--demo', '--listen', ANY_PORT, '--admin', ANY_PORT)
try {
  const page = await browser.newPage({ viewport: { width: 1280, height: 1200 } })
  await page.goto(crema.admin)
  await page.waitForTimeout(WATCH_MS)
  const height = await page.locator('#explain').evaluate((form) => form.getBoundingClientRect().top - 1)
  await page.screenshot({ path: process.argv[3], fullPage: true, clip: { x: 0, y: 0, width: 1280, height } })
} finally {
  await Promise.all([browser.close(), crema.stop()])
}
