// crema in front of an application. The environment's CREMA_PROGRAM names another program than build/crema.
import assert from 'node:assert/strict'
import path from 'node:path'

import { freePort, root } from './site.mjs'

/** @typedef {import('./site.mjs').Site} Site */
/** @typedef {Awaited<ReturnType<typeof startCrema>>} Crema */

export const program = path.resolve(process.env.CREMA_PROGRAM ?? path.join(root, 'build/crema'))

/** Makes a certificate for 127.0.0.1 that is its own authority. @param {Site} site */
export async function makeCertificate(site) {
  const [certificate, key] = [site.path('cert.pem'), site.path('key.pem')]
  const newKey = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', key]
  const names = ['-subj', '/CN=127.0.0.1', '-addext', 'subjectAltName=IP:127.0.0.1,DNS:localhost']
  await site.run(['openssl', 'req', '-x509', ...newKey, ...names, '-out', certificate])
  return { certificate, key }
}

/**
 * Starts it with a whole file. It must log no warning about that, and exit cleanly at the end.
 * @param {Site} site
 * @param {string} yaml
 * @param {number} port one that the file listens on
 * @param {RegExp} [expected] a warning that it may log all the same
 */
export async function serveFile(site, yaml, port, expected) {
  const file = site.write('proxy.yaml', yaml)
  const service = await site.serve([program, '-c', file], port)
  site.atEnd(async () => assert.equal(await service.stop(), 0, service.log()))
  const warnings = service.log().split('\n').filter((line) => line.includes('proxy.yaml:') && !expected?.test(line))
  assert.deepEqual(warnings, [])
  return service
}

/**
 * Starts it with a TLS listener for visitors, a plain one for purges, and one route.
 * @param {Site} site
 * @param {number} originPort
 * @param {string} route that route's other keys, such as "preset: django"
 * @param {{origin?: string, yaml?: string}} more the origin's other keys, and other sections
 */
export async function startCrema(site, originPort, route, { origin = '', yaml = '' } = {}) {
  const { certificate, key } = await makeCertificate(site)
  const [tlsPort, plainPort, adminPort] = [await freePort(), await freePort(), await freePort()]
  const file = `listen:
  - {address: 127.0.0.1:${tlsPort}, tls: {certificate: ${certificate}, key: ${key}}}
  - {address: 127.0.0.1:${plainPort}}
admin: {address: 127.0.0.1:${adminPort}}
threads: 2
origins:
  app: {servers: [http://127.0.0.1:${originPort}], ${origin}}
routes:
  - {origin: app, ${route}}
${yaml}`
  const service = await serveFile(site, file, adminPort)
  return { ...service, url: `https://127.0.0.1:${tlsPort}`, admin: `http://127.0.0.1:${adminPort}`, tlsPort, plainPort, certificate }
}

/** @param {string | null | undefined} cacheStatus */
export const isHit = (cacheStatus) => cacheStatus?.includes('crema; hit') ?? false
