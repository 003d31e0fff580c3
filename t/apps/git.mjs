// git's smart HTTP, from git-http-backend under fcgiwrap.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'

import { startCrema } from './rig/crema.mjs'
import { startNginx } from './rig/servers.mjs'

/** @typedef {import('./rig/site.mjs').Site} Site */

/** @param {Site} site */
function startBackend(site) {
  const users = site.write('users', 'alice:{PLAIN}sesame\n')
  const backend = `include /etc/nginx/fastcgi_params;
    fastcgi_param SCRIPT_FILENAME /usr/lib/git-core/git-http-backend;
    fastcgi_param GIT_PROJECT_ROOT ${site.path('served')};
    fastcgi_param GIT_HTTP_EXPORT_ALL 1;
    fastcgi_param PATH_INFO $uri;
    fastcgi_pass unix:${site.path('cgi.sock')};`
  return startNginx(site, `location / { ${backend} } location /private.git/ { auth_basic git; auth_basic_user_file ${users}; ${backend} }`)
}

/** @param {Site} site */
export default async function (site) {
  await site.reportVersions('git')
  await site.serve(['fcgiwrap', '-s', `unix:${site.path('cgi.sock')}`], site.path('cgi.sock'))
  const crema = await startCrema(site, await startBackend(site), 'preset: mirror')
  site.write('.gitconfig', `[user]\nname = Test\nemail = test@example.com\n[init]\ndefaultBranch = main\n[http]\nsslCAInfo = ${crema.certificate}\nreceivepack = true\n`)
  /** @param {string[]} args */
  const git = (...args) => site.run(['git', ...args], { env: { GIT_CONFIG_NOSYSTEM: '1', GIT_TERMINAL_PROMPT: '0' } })
  for (const name of ['public', 'private']) await git('init', '--bare', `served/${name}.git`)
  site.write('served/public.git/config', '[core]\nbare = true\n[http]\nreceivepack = true\n')
  await git('init', 'work')

  /** Past a mebibyte, git sends a push in chunks. @param {string} url */
  async function commitAndPush(url) {
    site.write('work/data', randomBytes(2 * 1024 * 1024))
    await git('-C', 'work', 'add', 'data')
    await git('-C', 'work', 'commit', '-m', 'Change the data')
    await git('-C', 'work', 'push', url, 'main')
    return git('-C', 'work', 'rev-parse', 'HEAD')
  }

  await site.check('a push shows in the next clone and the next pull', async () => {
    const url = `${crema.url}/public.git`
    const first = await commitAndPush(url)
    await git('clone', url, 'copy')
    assert.equal(await git('-C', 'copy', 'rev-parse', 'HEAD'), first)
    const second = await commitAndPush(url)
    await git('-C', 'copy', 'pull')
    assert.equal(await git('-C', 'copy', 'rev-parse', 'HEAD'), second)
  })

  await site.check('a private repository reaches no stranger', async () => {
    const url = `${crema.url}/private.git`
    const asAlice = url.replace('//', '//alice:sesame@')
    const head = await commitAndPush(asAlice)
    assert.ok((await git('ls-remote', asAlice)).includes(head.trim()))
    await assert.rejects(git('ls-remote', url), /could not read Username/)
  })
}
