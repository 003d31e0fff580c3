// Requests through curl, which checks crema's certificate.
import { isHit } from './crema.mjs'

/** @typedef {import('./site.mjs').Site} Site */
/** @typedef {import('./crema.mjs').Crema} Crema */

/**
 * @param {Site} site
 * @param {Crema} crema
 * @param {string} target a path, or a URL that crema gave
 * @param {string[]} flags
 */
export async function curl(site, crema, target, ...flags) {
  const file = site.write('curl-body', '')
  const fixed = ['-sS', '--cacert', crema.certificate, '-o', file, '-w', '%{http_code} %{header_json}']
  const said = await site.run(['curl', ...fixed, ...flags, new URL(target, crema.url).href])
  /** @type {Record<string, string[] | undefined>} */
  const headers = JSON.parse(said.slice(4))
  /** @param {string} name in lower case */
  const header = (name) => headers[name]?.join(', ') ?? ''
  return { status: Number(said.slice(0, 3)), header, hit: isHit(header('cache-status')), file }
}
