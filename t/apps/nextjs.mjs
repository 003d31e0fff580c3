// Next.js from npm, with the site in nextjs/. Its two releases are built once, and kept in build/apps/.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import fs from 'node:fs'

import { assertKeptApart, assertSees, awaitChange, cachePage, checkHits, newVisitor } from './rig/browser.mjs'
import { startCrema } from './rig/crema.mjs'
import { recipe } from './rig/recipe.mjs'
import { freePort, requirePackage, root } from './rig/site.mjs'

/** @typedef {import('./rig/site.mjs').Site} Site */
/** @typedef {import('./rig/crema.mjs').Crema} Crema */

const SOURCE = `${root}/t/apps/nextjs`
const NEXT = ['node', requirePackage.resolve('next/dist/bin/next')]
const STATED_SECONDS = 60

function hashOfSources() {
  const hash = createHash('sha256').update(fs.readFileSync(`${root}/t/apps/package-lock.json`))
  for (const name of fs.readdirSync(SOURCE, { recursive: true, encoding: 'utf8' }).sort())
    if (name.endsWith('.jsx')) hash.update(name).update(fs.readFileSync(`${SOURCE}/${name}`))
  return hash.digest('hex').slice(0, 12)
}

/** @param {string} release */
const environment = (release) => ({ NEXT_TELEMETRY_DISABLED: '1', RELEASE: release })

/** @param {Site} site @param {string} release @returns {Promise<string>} a folder with that release in it */
async function build(site, release) {
  const [folder, kept] = [site.path(release), `${root}/build/apps/nextjs-${hashOfSources()}-${release}`]
  fs.cpSync(SOURCE, folder, { recursive: true })
  fs.symlinkSync(`${root}/t/apps/node_modules`, `${folder}/node_modules`)
  if (fs.existsSync(kept)) {
    fs.cpSync(kept, `${folder}/.next`, { recursive: true })
    return folder
  }
  await site.run([...NEXT, 'build', '--no-lint'], { cwd: folder, env: environment(release) })
  fs.cpSync(`${folder}/.next`, `${kept}.part`, { recursive: true, filter: (name) => !name.endsWith('/.next/cache') })
  fs.renameSync(`${kept}.part`, kept)
  return folder
}

/** @param {Site} site @param {Crema} crema @param {string} name */
async function logIn(site, crema, name) {
  const visitor = await newVisitor(site, crema)
  await visitor.goto('/login')
  await visitor.fill('[name=name]', name)
  await visitor.click('button')
  await visitor.getByRole('heading', { name: `Hello, ${name}` }).waitFor()
  return { visitor, secret: name }
}

/** @param {Site} site */
export default async function (site) {
  site.report(`next ${requirePackage('next/package.json').version}`)
  const port = await freePort()
  /** @type {Record<string, string>} */
  const folders = { autumn: await build(site, 'autumn'), winter: await build(site, 'winter') }
  /** @param {string} release */
  const start = (release) => site.serve([...NEXT, 'start', '-H', '127.0.0.1', '-p', `${port}`], port, { cwd: folders[release], env: environment(release) })
  let server = await start('autumn')
  /** @param {string} release */
  const deploy = async (release) => {
    await server.stop()
    server = await start(release)
  }
  const crema = await startCrema(site, port, 'preset: nextjs')
  await checkHits(site, crema, ['/', '/about', '/news'])

  const [alice, bob, stranger] = [await logIn(site, crema, 'alice'), await logIn(site, crema, 'bob'), await newVisitor(site, crema)]

  await site.check("two users never see each other's pages, nor does a stranger", async () => {
    site.report(await assertKeptApart([alice, bob], stranger, ['/account', '/api/me']))
    for (const name of ['carol', 'dave'])
      assert.deepEqual(await (await stranger.request.get('/api/me', { headers: { 'X-User': name } })).json(), { name })
  })

  await site.check('a static page that middleware guards reaches no stranger', async () => {
    assert.equal((await stranger.request.get('/members', { headers: { Authorization: 'Bearer key' } })).status(), 200)
    assert.equal((await stranger.request.get('/members')).status(), 403)
    await assertKeptApart([{ visitor: alice.visitor, secret: 'For members only' }], stranger, ['/members'])
  })

  await site.check('only an editor sees a draft', async () => {
    const editor = await newVisitor(site, crema)
    await cachePage(stranger, '/about')
    await editor.goto('/api/draft')
    await assertKeptApart([{ visitor: editor, secret: 'Unpublished words' }], stranger, ['/about'])
  })

  await site.check("a link is followed without a page load, and a page's payload is never taken for its HTML", async () => {
    const visitor = await newVisitor(site, crema)
    await Promise.all([visitor.waitForResponse(/_rsc=/), visitor.goto('/')])
    let loads = 0
    visitor.on('load', () => loads++)
    await visitor.click('a')
    await visitor.getByRole('heading', { name: 'About this site' }).waitFor()
    assert.equal(loads, 0)
    for (let round = 0; round < 2; round++) {
      assert.match((await stranger.request.get('/about', { headers: { RSC: '1' } })).headers()['content-type'], /^text\/x-component/)
      assert.match((await stranger.request.get('/about')).headers()['content-type'], /^text\/html/)
    }
  })

  await site.check('a deploy shows within the stated time', async () => {
    const paths = ['/', '/news']
    for (const path of paths) await cachePage(stranger, path)
    await deploy('winter')
    site.report(`with no purge, a deploy showed after ${await awaitChange(stranger, paths, 'winter', STATED_SECONDS)}`)
  })

  await site.check("with the recipe's purge, a deploy shows at once", async () => {
    await cachePage(stranger, '/')
    await deploy('autumn')
    const command = recipe('Next.js', 'sh')[0].replace('http://127.0.0.1:8081', crema.admin).replace('https://example.com', crema.url)
    await site.run(['sh', '-c', command])
    await assertSees(stranger, '/', 'autumn')
    site.report("with the recipe's purge, a deploy showed at the next request")
  })
}
