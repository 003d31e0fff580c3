// Debian's Django under gunicorn, with the site in django/shop.py.
import assert from 'node:assert/strict'
import fs from 'node:fs'

import { assertKeptApart, awaitChange, cachePage, checkHits, newVisitor, submit } from './rig/browser.mjs'
import { startCrema } from './rig/crema.mjs'
import { recipe } from './rig/recipe.mjs'
import { freePort, root } from './rig/site.mjs'

/** @typedef {import('./rig/site.mjs').Site} Site */
/** @typedef {import('./rig/crema.mjs').Crema} Crema */

const PASSWORD = 'correct horse'
const FRONT_PAGE_MAX_AGE = 60

/** @param {Site} site */
async function startDjango(site) {
  fs.copyFileSync(`${root}/t/apps/django/shop.py`, site.path('shop.py'))
  site.write('recipe.py', recipe('Django', 'python')[0])
  await site.run(['/usr/bin/python3', 'shop.py', PASSWORD])
  const port = await freePort()
  // By default gunicorn believes X-Forwarded-Proto from loopback, which would hide a fault in the recipe.
  await site.serve(['gunicorn', `--bind=127.0.0.1:${port}`, '--forwarded-allow-ips=127.0.0.2', 'shop'], port)
  return port
}

/** @param {Site} site @param {Crema} crema @param {string} name */
async function logIn(site, crema, name) {
  const visitor = await newVisitor(site, crema)
  await visitor.goto('/accounts/login/')
  await visitor.fill('#id_username', name)
  await visitor.fill('#id_password', PASSWORD)
  await submit(visitor, '[type=submit]')
  return { visitor, secret: name }
}

/** @param {Site} site */
export default async function (site) {
  await site.reportVersions('python3-django', 'gunicorn')
  const crema = await startCrema(site, await startDjango(site), 'preset: django')
  await checkHits(site, crema, ['/', '/about/', '/basket/'])
  const stranger = await newVisitor(site, crema)

  await site.check("two users never see each other's pages, nor does a stranger", async () => {
    const users = [await logIn(site, crema, 'alice'), await logIn(site, crema, 'bob')]
    site.report(await assertKeptApart(users, await newVisitor(site, crema), ['/', '/admin/']))
  })

  await site.check('a cookie that a view reads without Vary keeps its visitors apart', async () => {
    const shoppers = []
    for (const secret of ['apples', 'pears']) {
      const visitor = await newVisitor(site, crema)
      await visitor.context().addCookies([{ name: 'basket', value: secret, url: crema.url }])
      shoppers.push({ visitor, secret })
    }
    await assertKeptApart(shoppers, stranger, ['/basket/'])
  })

  await site.check("each visitor's form has a CSRF token that works", async () => {
    const writers = [await newVisitor(site, crema), await newVisitor(site, crema)]
    for (const writer of writers) await writer.goto('/write/')
    for (const writer of writers) {
      await writer.fill('[name=notice]', 'A notice')
      await submit(writer, 'button')
      assert.equal(writer.url(), `${crema.url}/about/`)
    }
  })

  await site.check("an edit shows within the page's max-age", async () => {
    const writer = await newVisitor(site, crema)
    await cachePage(stranger, '/')
    await writer.goto('/write/')
    await writer.fill('[name=notice]', 'Second edition')
    await submit(writer, 'button')
    site.report(`with max-age=60, an edit showed after ${await awaitChange(stranger, ['/'], 'Second edition', FRONT_PAGE_MAX_AGE)}`)
  })
}
