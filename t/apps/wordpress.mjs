// Debian's WordPress on MariaDB.
import assert from 'node:assert/strict'
import os from 'node:os'

import { assertDoesNotSee, assertKeptApart, assertSees, awaitChange, cachePage, checkHits, newVisitor, submit, visit } from './rig/browser.mjs'
import { isHit, startCrema } from './rig/crema.mjs'
import { recipe } from './rig/recipe.mjs'
import { startPhp } from './rig/servers.mjs'

/** @typedef {import('./rig/site.mjs').Site} Site */
/** @typedef {import('./rig/crema.mjs').Crema} Crema */
/** @typedef {import('playwright-core').Page} Page */

const PASSWORD = 'correct horse'
const STATED_SECONDS = 60
const [SETTINGS, PURGE_PLUGIN] = recipe('WordPress', 'php')

// It stands for any plug-in that knows its members by a cookie of its own, and says nothing of caching.
const MEMBERS_PLUGIN = `<?php
add_action('wp_footer', function () { echo esc_html($_COOKIE['club_member'] ?? ''); });
`

const CONTENT = `<?php
define('WP_INSTALLING', true);
function wp_new_blog_notification() {}
require __DIR__ . '/www/wp-load.php';
require ABSPATH . 'wp-admin/includes/upgrade.php';
wp_install('A site', 'alice', 'alice@example.com', true, '', '${PASSWORD}');
wp_update_user(['ID' => 1, 'display_name' => 'Editor']);
wp_insert_user(['user_login' => 'bob', 'user_pass' => '${PASSWORD}', 'display_name' => 'Reader']);
$wp_rewrite->set_permalink_structure('/%postname%/');
update_option('rewrite_rules', '');
update_option('show_avatars', 0);
foreach ([
    [100, 'news', 'publish', 'First edition', ''],
    [101, 'draft', 'draft', 'Unpublished words', ''],
    [102, 'locked', 'publish', 'Protected words', 'sesame'],
] as [$id, $title, $status, $content, $password]) {
    wp_insert_post(['import_id' => $id, 'post_author' => 1, 'post_title' => $title, 'post_status' => $status,
                    'post_content' => $content, 'post_password' => $password]);
}
`

/** @param {Site} site @returns {Promise<string>} its socket */
async function startDatabase(site) {
  const socket = site.path('mariadb.sock')
  const place = ['--no-defaults', `--datadir=${site.path('mariadb')}`, `--user=${os.userInfo().username}`]
  const small = ['--innodb-log-file-size=4M', '--innodb-flush-log-at-trx-commit=0']
  await site.run(['mariadb-install-db', ...place, ...small, '--auth-root-authentication-method=normal', '--skip-name-resolve'])
  const own = ['--skip-networking', `--socket=${socket}`, `--pid-file=${site.path('mariadb.pid')}`]
  await site.serve(['mariadbd', ...place, ...small, ...own], socket)
  return socket
}

/** @param {Site} site @param {Crema} crema */
async function install(site, crema) {
  const socket = await startDatabase(site)
  site.write(
    'www/wp-config.php',
    `<?php
define('DB_HOST', 'localhost:${socket}');
define('DB_NAME', 'test');
define('DB_USER', 'root');
define('DB_PASSWORD', '');
define('WP_HOME', '${crema.url}');
define('WP_SITEURL', '${crema.url}');
define('WP_HTTP_BLOCK_EXTERNAL', true);
define('DISABLE_WP_CRON', true);
$table_prefix = 'wp_';
${SETTINGS}
require ABSPATH . 'wp-settings.php';
`
  )
  site.write('www/wp-content/mu-plugins/members.php', MEMBERS_PLUGIN)
  await site.run(['php', site.write('content.php', CONTENT)])
}

/** @param {Site} site @param {Crema} crema @param {string} name */
async function logIn(site, crema, name) {
  const visitor = await newVisitor(site, crema)
  await visitor.goto('/wp-login.php?redirect_to=/')
  // The page's script moves the focus a moment after it loads, which would cut typing short.
  await visitor.locator('#user_login:focus').waitFor()
  await visitor.fill('#user_login', name)
  await visitor.fill('#user_pass', PASSWORD)
  await submit(visitor, '#wp-submit')
  return visitor
}

/** A request to the REST API, as the block editor makes it. @param {Page} user @param {string} path @param {object} [data] */
async function callApi(user, path, data) {
  const nonce = await (await user.request.get('/wp-admin/admin-ajax.php?action=rest-nonce')).text()
  const response = await user.request.fetch(path, { method: data ? 'POST' : 'GET', headers: { 'X-WP-Nonce': nonce }, data })
  assert.ok(response.ok(), await response.text())
  return response.json()
}

/** @param {Page} visitor @param {string} text */
async function comment(visitor, text) {
  await visitor.goto('/news/')
  await visitor.fill('#comment', text)
  if (await visitor.locator('#author').count()) {
    await visitor.fill('#author', 'Carol')
    await visitor.fill('#email', 'carol@example.com')
    await visitor.check('#wp-comment-cookies-consent')
  }
  await submit(visitor, '#submit')
  assert.ok((await visitor.content()).includes(text))
}

/** @param {Site} site */
export default async function (site) {
  await site.reportVersions('wordpress', 'mariadb-server-core')
  // Debian's links to other packages are relative, so the copy follows them.
  await site.run(['cp', '-rL', '/usr/share/wordpress', site.path('www')])
  const crema = await startCrema(site, await startPhp(site, site.path('www')), 'preset: wordpress', { yaml: 'purge: {allow: [127.0.0.1]}' })
  await install(site, crema)
  await checkHits(site, crema, ['/', '/hello-world/', '/sample-page/'])

  const [alice, bob, stranger] = [await logIn(site, crema, 'alice'), await logIn(site, crema, 'bob'), await newVisitor(site, crema)]

  await site.check("two users never see each other's pages, nor does a stranger", async () => {
    const users = [
      { visitor: alice, secret: "<span class='username'>alice" },
      { visitor: bob, secret: "<span class='username'>bob" }
    ]
    site.report(await assertKeptApart(users, stranger, ['/', '/news/', '/?s=edition', '/missing/', '/wp-admin/profile.php']))
    for (const path of ['/wp-json/wp/v2/users/me', '/?rest_route=/wp/v2/users/me']) {
      assert.equal((await callApi(alice, path)).slug, 'alice')
      assert.equal((await callApi(bob, path)).slug, 'bob')
      assert.equal((await stranger.request.get(path)).status(), 401)
    }
  })

  await site.check("a plug-in's own cookie keeps its members apart", async () => {
    const members = []
    for (const secret of ['member-one', 'member-two']) {
      members.push({ visitor: await newVisitor(site, crema), secret })
      await members[members.length - 1].visitor.context().addCookies([{ name: 'club_member', value: secret, url: crema.url }])
    }
    await assertKeptApart(members, stranger, ['/', '/?s=members'])
  })

  await site.check('users get scripts and styles from the cache', async () => {
    await bob.request.get('/wp-includes/css/admin-bar.min.css')
    assert.ok(isHit((await alice.request.get('/wp-includes/css/admin-bar.min.css')).headers()['cache-status']))
  })

  await site.check('only its author sees a preview', async () => {
    await assertDoesNotSee(stranger, '/?p=101&preview=true', 'Unpublished words')
    await assertKeptApart([{ visitor: alice, secret: 'Unpublished words' }], stranger, ['/?p=101&preview=true', '/?p=101'])
  })

  await site.check('only those who gave its password see a protected post', async () => {
    const reader = await newVisitor(site, crema)
    await cachePage(reader, '/locked/')
    await reader.fill('[name=post_password]', 'sesame')
    await submit(reader, '[name=Submit]')
    await assertKeptApart([{ visitor: reader, secret: 'Protected words' }], stranger, ['/locked/', '/'])
  })

  await site.check('only its author sees a comment that awaits moderation', async () => {
    const carol = await newVisitor(site, crema)
    await comment(carol, 'Not approved yet')
    await assertKeptApart([{ visitor: carol, secret: 'Not approved yet' }], stranger, ['/news/'])
  })

  await site.check('with no plug-in, an edit shows within the stated time', async () => {
    await cachePage(stranger, '/news/')
    await callApi(alice, '/wp-json/wp/v2/posts/100', { content: 'Second edition' })
    site.report(`with no plug-in, an edit showed after ${await awaitChange(stranger, ['/news/'], 'Second edition', STATED_SECONDS)}`)
  })

  await site.check("with the recipe's plug-in, an edit, a comment and a deletion show at once", async () => {
    site.write('www/wp-content/mu-plugins/crema.php', PURGE_PLUGIN.replace('127.0.0.1:8080', `127.0.0.1:${crema.plainPort}`))
    for (const path of ['/', '/news/']) await cachePage(stranger, path)
    await callApi(alice, '/wp-json/wp/v2/posts/100', { content: 'Third edition' })
    for (const path of ['/', '/news/']) await assertSees(stranger, path, 'Third edition')

    await cachePage(stranger, '/news/')
    await callApi(alice, '/wp-json/wp/v2/comments', { post: 100, content: 'From the editor' })
    await assertSees(stranger, '/news/', 'From the editor')

    await cachePage(stranger, '/news/')
    await callApi(alice, '/wp-json/wp/v2/posts/101', { content: 'Still a draft' })
    assert.ok((await visit(stranger, '/news/')).hit, 'saving a draft purged the site')
    await callApi(alice, '/wp-json/wp/v2/posts/100', { status: 'private' })
    await assertDoesNotSee(stranger, '/news/', 'Third edition')
    site.report("with the recipe's plug-in, an edit showed at the next request")
  })

  await site.check('a user who logs out is anonymous again, and gets hits', async () => {
    await cachePage(stranger, '/')
    await bob.goto('/')
    await bob.goto((await bob.getAttribute('#wp-admin-bar-logout a', 'href')) ?? '')
    const page = await visit(bob, '/')
    assert.ok(page.hit && !page.html.includes('wpadminbar'), `${page.cacheStatus}`)
  })
}
