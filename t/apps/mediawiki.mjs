// Debian's MediaWiki on SQLite.
import assert from 'node:assert/strict'
import fs from 'node:fs'

import { assertDoesNotSee, assertKeptApart, assertSees, cachePage, checkHits, newVisitor, submit } from './rig/browser.mjs'
import { startCrema } from './rig/crema.mjs'
import { curl } from './rig/curl.mjs'
import { recipe } from './rig/recipe.mjs'
import { startPhp } from './rig/servers.mjs'

/** @typedef {import('./rig/site.mjs').Site} Site */
/** @typedef {import('./rig/crema.mjs').Crema} Crema */
/** @typedef {import('playwright-core').Page} Page */

const WIKI = '/usr/share/mediawiki'
const PASSWORD = 'correct horse battery'

/** @param {Site} site */
const environment = (site) => ({ MW_CONFIG_FILE: site.path('LocalSettings.php') })

/** @param {Site} site @param {string} script @param {string[]} args */
const maintain = (site, script, ...args) => site.run(['php', `${WIKI}/maintenance/${script}.php`, ...args], { env: environment(site) })

/** @param {Site} site @param {Crema} crema */
async function install(site, crema) {
  const database = ['--dbtype=sqlite', `--dbpath=${site.path('data')}`, '--dbname=notes']
  const place = [`--confpath=${site.folder}`, `--server=${crema.url}`, '--scriptpath=', '--skins=Vector']
  await maintain(site, 'install', ...database, ...place, `--pass=${PASSWORD}`, 'Notes', 'Admin')
  const told = recipe('MediaWiki', 'php')[0]
    .replaceAll('wiki.example.com', `127.0.0.1:${crema.tlsPort}`)
    .replace('127.0.0.1:8080', `127.0.0.1:${crema.plainPort}`)
  const own = `
$wgPingback = false;
$wgEnableEmail = false;
$wgArticlePath = '/wiki/$1';
$wgCacheDirectory = '${site.path('cache')}';
$wgUploadDirectory = '${site.path('images')}';
$wgTmpDirectory = '${site.folder}';
`
  fs.appendFileSync(site.path('LocalSettings.php'), own + told)
  for (const name of ['Alice', 'Bob']) await maintain(site, 'createAndPromote', name, PASSWORD)
  const texts = { Coffee: 'First edition. {{Motto}}', Tea: 'See [[Coffee]].', 'Template:Motto': 'Old motto' }
  await maintain(site, 'importTextFiles', ...Object.entries(texts).map(([title, text]) => site.write(`${title}.txt`, text)))
  await maintain(site, 'runJobs')
}

/** @param {Site} site @param {Crema} crema @param {string} name */
async function logIn(site, crema, name) {
  const visitor = await newVisitor(site, crema)
  await visitor.goto('/index.php?title=Special:UserLogin')
  await visitor.fill('#wpName1', name)
  await visitor.fill('#wpPassword1', PASSWORD)
  await visitor.check('#wpRemember')
  await submit(visitor, '#wpLoginAttempt')
  return visitor
}

/** @param {Page} editor @param {string} title @param {string} text */
async function edit(editor, title, text, button = '#wpSave') {
  await editor.goto(`/index.php?title=${title}&action=edit`)
  await editor.fill('#wpTextbox1', text)
  await submit(editor, button)
}

/** @param {Site} site */
export default async function (site) {
  await site.reportVersions('mediawiki')
  const crema = await startCrema(site, await startPhp(site, WIKI, environment(site)), 'preset: mediawiki', { yaml: 'purge: {allow: [127.0.0.1]}' })
  await install(site, crema)
  await checkHits(site, crema, ['/wiki/Main_Page', '/wiki/Coffee', '/wiki/Tea'])

  const [alice, bob, stranger] = [await logIn(site, crema, 'Alice'), await logIn(site, crema, 'Bob'), await newVisitor(site, crema)]
  const users = [
    { visitor: alice, secret: '"wgUserName":"Alice"' },
    { visitor: bob, secret: '"wgUserName":"Bob"' }
  ]

  await site.check("two users never see each other's pages, nor does a stranger", async () => {
    site.report(await assertKeptApart(users, stranger, ['/wiki/Coffee', '/index.php?title=Tea&action=history']))
    // A stranger who is sent to log in gets a session, and would skip the cache in the checks that follow.
    await assertKeptApart(users, await newVisitor(site, crema), ['/wiki/Special:Watchlist'])
    const names = [
      { visitor: alice, secret: 'Alice' },
      { visitor: bob, secret: 'Bob' }
    ]
    await assertKeptApart(names, stranger, ['/api.php?action=query&meta=userinfo&format=json&smaxage=600&maxage=0'])
  })

  await site.check('a user who is remembered past their session is still known', async () => {
    await bob.context().clearCookies({ name: 'notes_session' })
    await assertKeptApart(users, stranger, ['/wiki/Coffee'])
  })

  await site.check("MediaWiki knows the visitor's own address", async () => {
    const { file } = await curl(site, crema, '/api.php?action=query&meta=userinfo&format=json', '--interface', '127.0.0.2')
    assert.equal(JSON.parse(fs.readFileSync(file, 'utf8')).query.userinfo.name, '127.0.0.2')
  })

  await site.check('a preview stays with its author', async () => {
    await edit(alice, 'Coffee', 'Unsaved words', '#wpPreview')
    assert.match(await alice.innerText('#wikiPreview'), /Unsaved words/)
    await assertDoesNotSee(await newVisitor(site, crema), '/index.php?title=Coffee&action=submit', 'Unsaved words')
  })

  // MediaWiki purges after it has answered the editor, who has loaded the next page by the time that `edit` returns.
  await site.check("MediaWiki's own purge shows an edit at once", async () => {
    const history = '/index.php?title=Coffee&action=history'
    for (const path of ['/wiki/Coffee', history]) await cachePage(stranger, path)
    await edit(alice, 'Coffee', 'Second edition. {{Motto}}')
    await assertSees(stranger, '/wiki/Coffee', 'Second edition')
    await assertSees(stranger, history, 'User:Alice')
    site.report('an edit showed at the next request')
  })

  await site.check("an edit to a template shows on its pages once the wiki's jobs have run", async () => {
    await cachePage(stranger, '/wiki/Coffee')
    await edit(bob, 'Template:Motto', 'New motto')
    await maintain(site, 'runJobs')
    await assertSees(stranger, '/wiki/Coffee', 'New motto')
  })

  await site.check('a visitor can edit without logging in', async () => {
    const passerby = await newVisitor(site, crema)
    await cachePage(stranger, '/wiki/Tea')
    await edit(passerby, 'Tea', 'Anonymous words')
    await assertSees(stranger, '/wiki/Tea', 'Anonymous words')
  })
}
