// Two apt repositories on nginx: one with dists/, pool/ and by-hash files, and a flat one. Each client is an apt with a
// root folder of its own, so the system's sources, lists and settings play no part.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import fs from 'node:fs'

import { startCrema } from './rig/crema.mjs'
import { startNginx } from './rig/servers.mjs'

/** @typedef {import('./rig/site.mjs').Site} Site */
/** @typedef {import('./rig/crema.mjs').Crema} Crema */

const CLIENTS = 20
const DAY = 24 * 60 * 60
const INDEX = 'dists/stable/main/binary-all'

/** @param {Site} site @param {string} name @param {string} version @param {string} folder */
async function addPackage(site, name, version, folder) {
  const control = `Package: ${name}\nVersion: ${version}\nArchitecture: all\nMaintainer: Nobody <nobody@example.com>\nDescription: a test\n`
  site.write(`${name}/DEBIAN/control`, control)
  site.write(`${name}/usr/share/${name}/data`, randomBytes(256 * 1024))
  await site.run(['dpkg-deb', '--root-owner-group', '-Znone', '--build', site.path(name), folder])
}

/** Adds that version to both repositories. @param {Site} site @param {string} version */
async function publish(site, version) {
  const [pooled, flat] = [site.path('www/debian'), site.path('www/apt')]
  for (const folder of [`${pooled}/pool/main`, `${pooled}/${INDEX}`, flat]) fs.mkdirSync(folder, { recursive: true })
  await addPackage(site, 'pooled', version, `${pooled}/pool/main`)
  await addPackage(site, 'flat', version, flat)
  const release = ['DoByHash=true', 'Release::Suite=stable', 'Release::Components=main', 'Release::Architectures=all']
  const options = release.map((option) => `-o APT::FTPArchive::${option}`).join(' ')
  const script = `set -e
    cd ${pooled}; apt-ftparchive packages pool > ${INDEX}/Packages
    rm -f dists/stable/Release; apt-ftparchive ${options} release dists/stable > ../Release; mv ../Release dists/stable
    cd ${flat}; apt-ftparchive packages . > Packages
    rm -f Release; apt-ftparchive release . > ../Release; mv ../Release .`
  await site.run(['sh', '-c', script])
}

/** A cache that guesses lifetimes would keep files of this age for a day. @param {Site} site */
function makeOld(site) {
  const then = Date.now() / 1000 - 30 * DAY
  for (const name of fs.readdirSync(site.path('www'), { recursive: true, encoding: 'utf8' })) fs.utimesSync(site.path(`www/${name}`), then, then)
}

/** @param {Site} site @param {Crema} crema @param {string} name */
function newClient(site, crema, name) {
  const home = site.path(name)
  for (const folder of ['var/lib/apt/lists/partial', 'var/cache/apt/archives/partial']) fs.mkdirSync(`${home}/${folder}`, { recursive: true })
  site.write(`${name}/status`, '')
  site.write(`${name}/etc/apt/sources.list`, `deb [trusted=yes] ${crema.url}/debian stable main\ndeb [trusted=yes] ${crema.url}/apt ./\n`)
  const settings = `Dir "${home}/"; Dir::State::status "${home}/status";
    Acquire::https::CaInfo "${crema.certificate}"; Acquire::Languages "none"; Acquire::Retries "0";
    APT::Sandbox::User "root"; APT::Update::Error-Mode "any";`
  const options = { cwd: home, env: { APT_CONFIG: site.write(`${name}/apt.conf`, settings) } }
  /** Updates, and downloads both packages. apt checks every file's hash. */
  return async function download() {
    await site.run(['apt-get', 'update'], options)
    await site.run(['apt-get', 'download', 'pooled', 'flat'], options)
    return fs.readdirSync(home).filter((file) => file.endsWith('.deb'))
  }
}

/** @param {Site} site @param {RegExp} pattern @returns {number} how many such files nginx has sent whole */
const countSent = (site, pattern) =>
  fs.readFileSync(site.path('access.log'), 'utf8').split('\n').filter((line) => line.startsWith('200 ') && pattern.test(line)).length

/** @param {Site} site */
export default async function (site) {
  await site.reportVersions('apt')
  await publish(site, '1.0')
  makeOld(site)
  const crema = await startCrema(site, await startNginx(site, `root ${site.path('www')};`), 'preset: mirror')
  const clients = Array.from({ length: CLIENTS }, (_, number) => newClient(site, crema, `client-${number}`))

  await site.check('the origin sends each package and each index once, for all clients', async () => {
    for (const download of clients) assert.deepEqual(await download(), ['flat_1.0_all.deb', 'pooled_1.0_all.deb'])
    const sent = countSent(site, /\.deb$/)
    site.report(`${CLIENTS} clients, packages: ${2 * CLIENTS - sent} of ${2 * CLIENTS} from the cache, ${100 - (50 * sent) / CLIENTS}%`)
    for (const file of [/pool\/main\/pooled_/, /apt\/\.\/+flat_/, /by-hash/, /stable\/Release$/, /apt\/\.\/Packages$/])
      assert.equal(countSent(site, file), 1, `${file}`)
  })

  await site.check('a new package shows at once, to a client that has updated before and to a new one', async () => {
    await publish(site, '1.1')
    for (const download of [clients[0], newClient(site, crema, 'newcomer')]) {
      const files = await download()
      assert.ok(files.includes('flat_1.1_all.deb') && files.includes('pooled_1.1_all.deb'), `${files}`)
    }
    site.report('a new package showed at the next update')
  })
}
