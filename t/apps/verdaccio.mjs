// An npm registry, Verdaccio with no uplink, and npm as its client.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'

import { startCrema } from './rig/crema.mjs'
import { curl } from './rig/curl.mjs'
import { freePort, requirePackage } from './rig/site.mjs'

/** @typedef {import('./rig/site.mjs').Site} Site */

const SETTINGS = `storage: ./storage
auth: {htpasswd: {file: ./users}}
web: {enable: false}
packages:
  "@private/*": {access: $authenticated, publish: $authenticated}
  "**": {access: $all, publish: $authenticated}
`

/** @param {Site} site */
async function startVerdaccio(site) {
  const port = await freePort()
  const program = path.join(path.dirname(requirePackage.resolve('verdaccio/package.json')), 'bin/verdaccio')
  await site.serve(['node', program, '--config', site.write('verdaccio.yaml', SETTINGS), '--listen', `127.0.0.1:${port}`], port)
  return port
}

/** @param {Site} site */
export default async function (site) {
  site.report(`verdaccio ${requirePackage('verdaccio/package.json').version}`)
  const crema = await startCrema(site, await startVerdaccio(site), 'preset: mirror')
  const user = await curl(site, crema, '/-/user/org.couchdb.user:alice', '-X', 'PUT', '--json', '{"name": "alice", "password": "sesame"}')
  const { token } = JSON.parse(fs.readFileSync(user.file, 'utf8'))

  /** Each folder is a client with a cache of its own. @param {string} folder @param {string[]} args */
  function npm(folder, ...args) {
    const own = [`--registry=${crema.url}/`, `--cafile=${crema.certificate}`, `--cache=${site.path(`${folder}/.cache`)}`]
    return site.run(['npm', ...args, ...own, '--no-audit', '--no-update-notifier', '--noproxy=127.0.0.1'], { cwd: site.path(folder) })
  }
  /** @param {string} name @param {string} version */
  async function publish(name, version) {
    site.write('source/package.json', JSON.stringify({ name, version, files: [] }))
    await npm('source', 'publish', `--//127.0.0.1:${crema.tlsPort}/:_authToken=${token}`)
  }
  /** @param {string} folder @returns {Promise<string>} the version that it got */
  async function install(folder) {
    site.write(`${folder}/package.json`, '{}')
    await npm(folder, 'install', '@shop/prices')
    return JSON.parse(fs.readFileSync(site.path(`${folder}/node_modules/@shop/prices/package.json`), 'utf8')).version
  }

  await site.check('a tarball is a hit after one install, and a new version shows at once', async () => {
    await publish('@shop/prices', '1.0.0')
    assert.equal(await install('first'), '1.0.0')
    assert.ok((await curl(site, crema, '/@shop/prices/-/prices-1.0.0.tgz', '-H', 'Accept-Encoding: gzip,deflate')).hit)
    await publish('@shop/prices', '1.1.0')
    assert.equal(await install('second'), '1.1.0')
  })

  await site.check('a private package reaches no stranger', async () => {
    await publish('@private/plans', '1.0.0')
    for (const target of ['/@private%2fplans', '/@private/plans/-/plans-1.0.0.tgz']) {
      assert.equal((await curl(site, crema, target, '-H', `Authorization: Bearer ${token}`)).status, 200)
      assert.equal((await curl(site, crema, target)).status, 401)
    }
  })
}
