// Follows the recipes in docs/certificates.md, with pebble for the authority and localhost for the site.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import fs from 'node:fs'
import path from 'node:path'
import tls from 'node:tls'

import { makeCertificate, serveFile } from './rig/crema.mjs'
import { freePort, root, until } from './rig/site.mjs'

/** @typedef {import('./rig/site.mjs').Site} Site */
/** @typedef {{directory: string, certificate: string, roots: string}} Authority */

const PROMISED_SECONDS = 10

/** The page's examples, moved into the site's folder. @param {Site} site */
function readRecipes(site) {
  const page = fs.readFileSync(path.join(root, 'docs/certificates.md'), 'utf8')
  const moved = page.replaceAll('/var/lib/crema', site.folder).replace(/(?<!@)example\.com/g, 'localhost')
  const [yaml, lego, dehydrated] = [...moved.matchAll(/```\w+\n(.*?)\n```/gs)].map((match) => match[1])
  return { yaml, lego, dehydrated }
}

/** @param {Site} site @param {number} httpPort where it fetches challenges @returns {Promise<Authority>} */
async function startPebble(site, httpPort) {
  const { certificate, key } = await makeCertificate(site)
  const [port, managementPort] = [await freePort(), await freePort()]
  const listeners = { listenAddress: `127.0.0.1:${port}`, managementListenAddress: `127.0.0.1:${managementPort}` }
  const file = site.write('pebble.json', JSON.stringify({ pebble: { ...listeners, certificate, privateKey: key, httpPort } }))
  const env = { PEBBLE_VA_NOSLEEP: '1', PEBBLE_WFE_NONCEREJECT: '0', PEBBLE_AUTHZREUSE: '0' }
  await site.serve(['pebble', '-config', file], managementPort, { env })
  const roots = await site.run(['curl', '-fsS', '--cacert', certificate, `https://localhost:${managementPort}/roots/0`])
  return { directory: `https://localhost:${port}/dir`, certificate, roots }
}

/** The serial number of the certificate that is served, if a client would trust it. @param {number} port @param {string} ca */
async function trustedSerial(port, ca) {
  const socket = tls.connect({ host: '127.0.0.1', port, servername: 'localhost', ca, rejectUnauthorized: false })
  await once(socket, 'secureConnect')
  const serial = socket.authorized ? socket.getPeerCertificate().serialNumber : undefined
  socket.destroy()
  return serial
}

/**
 * @param {Site} site
 * @param {{name: string, yaml: string, commands: string[], httpPort: number, authority: Authority}} recipe
 */
async function follow(site, { name, yaml, commands, httpPort, authority }) {
  const [tlsPort, adminPort] = [await freePort(), await freePort()]
  const file = yaml.replace('":80"', `127.0.0.1:${httpPort}`).replace('":443"', `127.0.0.1:${tlsPort}`)
  const crema = await serveFile(site, `${file}\nadmin: 127.0.0.1:${adminPort}\n`, adminPort, /does not exist/)
  const env = { LEGO_CA_CERTIFICATES: authority.certificate, CURL_CA_BUNDLE: authority.certificate }
  let serial = await trustedSerial(tlsPort, authority.roots)
  assert.equal(serial, undefined)
  for (const command of commands) {
    await site.run(['sh', '-ec', command], { env })
    const old = serial
    const isNew = async () => (serial = await trustedSerial(tlsPort, authority.roots)) !== old
    const seconds = await until('the new certificate', isNew, PROMISED_SECONDS)
    assert.ok(serial, crema.log())
    site.report(`${name}: the ${old ? 'renewed' : 'first'} certificate was served after ${seconds.toFixed(1)} s`)
  }
  assert.equal(await crema.stop(), 0)
}

/** @param {Site} site */
export default async function (site) {
  const { yaml, lego, dehydrated } = readRecipes(site)
  fs.mkdirSync(site.path('acme'))
  const httpPort = await freePort()
  const authority = await startPebble(site, httpPort)
  await site.reportVersions('pebble', 'lego', 'dehydrated')

  await site.check('lego gets the first certificate, and renews it', () => {
    const first = lego.replace('lego --path', `lego --server ${authority.directory} --path`)
    const renewal = first.replace(/run$/, 'renew --days 9999 --no-random-sleep')
    return follow(site, { name: 'lego', yaml, commands: [first, renewal], httpPort, authority })
  })
  await site.check('dehydrated gets the first certificate, and renews it', () => {
    const first = `${dehydrated} --ca ${authority.directory}`
    const itsYaml = yaml
      .replace('lego/certificates/localhost.crt', 'dehydrated/certs/localhost/fullchain.pem')
      .replace('lego/certificates/localhost.key', 'dehydrated/certs/localhost/privkey.pem')
    return follow(site, { name: 'dehydrated', yaml: itsYaml, commands: [first, `${first} --force`], httpPort, authority })
  })
}
