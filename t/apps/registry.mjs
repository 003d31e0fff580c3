// Debian's docker-registry, with the requests of a push and a pull made by curl.
import assert from 'node:assert/strict'
import { createHash, randomBytes } from 'node:crypto'
import fs from 'node:fs'

import { startCrema } from './rig/crema.mjs'
import { curl } from './rig/curl.mjs'
import { freePort } from './rig/site.mjs'

/** @typedef {import('./rig/site.mjs').Site} Site */
/** @typedef {import('./rig/crema.mjs').Crema} Crema */

const MIB = 1024 * 1024
const MANIFEST = 'application/vnd.oci.image.manifest.v1+json'

/** @param {string | Uint8Array} content */
const digestOf = (content) => `sha256:${createHash('sha256').update(content).digest('hex')}`

/** @param {Site} site */
async function startRegistry(site) {
  const port = await freePort()
  const settings = `version: 0.1\nstorage: {filesystem: {rootdirectory: ${site.path('data')}}}\nhttp: {addr: "127.0.0.1:${port}"}\n`
  await site.serve(['docker-registry', 'serve', site.write('registry.yaml', settings)], port)
  return port
}

/** @param {Site} site @param {Crema} crema @param {string} mediaType @param {Buffer} content */
async function pushBlob(site, crema, mediaType, content) {
  const digest = digestOf(content)
  const place = (await curl(site, crema, '/v2/app/blobs/uploads/', '-X', 'POST')).header('location')
  assert.ok(place.startsWith(crema.url), place)
  assert.equal((await curl(site, crema, `${place}&digest=${digest}`, '-T', site.write('blob', content))).status, 201)
  return { mediaType, digest, size: content.length }
}

/** Pushes an image of one layer as app:latest. @param {Site} site @param {Crema} crema @param {number} size */
async function pushImage(site, crema, size) {
  const config = await pushBlob(site, crema, 'application/vnd.oci.image.config.v1+json', Buffer.from('{}'))
  const layer = await pushBlob(site, crema, 'application/vnd.oci.image.layer.v1.tar', randomBytes(size))
  const manifest = JSON.stringify({ schemaVersion: 2, mediaType: MANIFEST, config, layers: [layer] })
  const answer = await curl(site, crema, '/v2/app/manifests/latest', '-X', 'PUT', '-H', `Content-Type: ${MANIFEST}`, '-d', manifest)
  assert.equal(answer.status, 201)
  return { manifest: digestOf(manifest), layer: layer.digest }
}

/** @param {Site} site */
export default async function (site) {
  await site.reportVersions('docker-registry')
  const crema = await startCrema(site, await startRegistry(site), 'preset: mirror')
  /** @param {string} path */
  async function pull(path) {
    const { hit, file } = await curl(site, crema, `/v2/app/${path}`, '-H', `Accept: ${MANIFEST}`)
    return { hit, digest: digestOf(fs.readFileSync(file)) }
  }

  await site.check('what is pulled by its digest is a hit the second time', async () => {
    const { manifest, layer } = await pushImage(site, crema, 4 * MIB)
    for (const hit of [false, true]) {
      assert.deepEqual(await pull(`manifests/${manifest}`), { hit, digest: manifest })
      assert.deepEqual(await pull(`blobs/${layer}`), { hit, digest: layer })
    }
    assert.equal((await pull('manifests/latest')).digest, manifest)
  })

  await site.check('a push of 130 MiB goes through, and its tag shows at once', async () => {
    const { manifest, layer } = await pushImage(site, crema, 130 * MIB)
    assert.equal((await pull('manifests/latest')).digest, manifest)
    assert.equal((await pull(`blobs/${layer}`)).digest, layer)
  })

  await site.check('a push learns that the registry has lost a layer which is still cached', async () => {
    const { layer } = await pushImage(site, crema, MIB)
    await pull(`blobs/${layer}`)
    fs.rmSync(site.path('data/docker'), { recursive: true })
    assert.equal((await curl(site, crema, `/v2/app/blobs/${layer}`, '-I')).status, 404)
  })
}
