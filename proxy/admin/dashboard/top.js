// The top URLs, and the dialog in which one of them is explained and purged.
import { explain, purge, showResult } from './forms.js'
import { updateList } from './steady.js'
import { count, duration, element, fill, find, percent, shortTime, size, visible } from './text.js'

/** @import { Top, TopUrl } from './api.js' */

const ROWS = 10
/** @type {Record<string, (value: number) => string>} */
const FORMATS = { requests: count, bytes: size, seconds: shortTime }

const list = find('top-urls', HTMLElement)
const measures = find('top-measure', HTMLFormElement)
const dialog = find('inspector', HTMLDialogElement)

/** @type {TopUrl[]} */
let shown = []
/** @type {TopUrl} */
let inspected

export const topPath = () => `top?by=${new FormData(measures).get('by')}&limit=${ROWS}`

/** @param {TopUrl} item @param {number} most @param {string} unit */
function makeRow({ url, count: amount }, most, unit) {
  const [, scheme = '', host = '', rest = visible(url)] = visible(url).match(/^(\w+:\/\/)([^/]*)(.*)$/) ?? []
  const name = element('code', '', element('span', 'scheme', scheme), element('span', 'host', host), rest)
  const button = element('button', 'pair', name, element('span', '', (FORMATS[unit] ?? count)(amount)))
  button.title = visible(url)
  button.style.setProperty('--share', percent(amount / most))
  return element('li', '', button)
}

/** @param {Top} top */
export function showTop({ by, unit, window, urls }) {
  if (!updateList('top-urls', urls.map((item) => makeRow(item, urls[0].count, unit)))) return
  shown = urls
  list.dataset.by = by
  fill('top-detail', `In the last ${duration(window)}. ${urls.length ? 'Choose one to explain or purge it.' : 'There are none yet.'}`)
}

/** @param {'inspector-actions' | 'inspector-question'} id */
function offer(id) {
  find('inspector-actions', HTMLElement).hidden = id !== 'inspector-actions'
  find('inspector-question', HTMLElement).hidden = id !== 'inspector-question'
  find(id === 'inspector-actions' ? 'inspector-close' : 'inspector-cancel', HTMLElement).focus()
}

/** The server hides a URL's secrets and cuts a long one short. It then gives the `prefix` that is exact. */
function explainInspected() {
  const { url, prefix } = inspected
  const apology = 'Part of this URL is hidden or cut off. To explain it, paste the whole of it under “Is it cached?”.'
  return showResult('inspector-explanation', async () => (prefix === undefined ? explain(url) : [element('p', '', apology)]))
}

/** @param {TopUrl} item */
function inspect(item) {
  inspected = item
  list.dataset.inUse = 'yes' // so that the focus has its row to return to
  fill('inspector-url', visible(item.url))
  showResult('inspector-result', async () => [])
  const scope = item.prefix === undefined ? ['this URL, with all its variants'] : ['every URL that begins with ', element('code', '', visible(item.prefix))]
  fill('inspector-scope', 'Purge ', ...scope, '?')
  dialog.showModal()
  offer('inspector-actions')
  explainInspected()
}

async function purgeInspected() {
  const { url, prefix } = inspected
  offer('inspector-actions')
  await showResult('inspector-result', () => (prefix === undefined ? purge('urls', [url]) : purge('prefixes', [prefix])))
  await explainInspected()
}

/** @param {() => void} reload */
export function startTop(reload) {
  measures.addEventListener('change', () => {
    fill('top-urls')
    reload()
  })
  list.addEventListener('click', ({ target }) => {
    const place = [...list.children].findIndex((row) => row.contains(/** @type {Node} */ (target)))
    if (place >= 0) inspect(shown[place])
  })
  dialog.addEventListener('close', () => delete list.dataset.inUse)
  find('inspector-close', HTMLElement).addEventListener('click', () => dialog.close())
  find('inspector-purge', HTMLElement).addEventListener('click', () => offer('inspector-question'))
  find('inspector-cancel', HTMLElement).addEventListener('click', () => offer('inspector-actions'))
  // The second half of a double click on "Purge…" is no answer.
  find('inspector-confirm', HTMLElement).addEventListener('click', ({ detail }) => detail < 2 && purgeInspected())
}
