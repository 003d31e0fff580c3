// Explaining and purging, and their forms.
import { ask, describeFailure } from './api.js'
import { count, duration, element, fill, find, size, visible } from './text.js'

/** @import { Explanation, Variant } from './api.js' */

const TAGS_SHOWN = 30

/** @type {Map<string, () => Promise<Node[]>>} */
const latestActs = new Map()

/**
 * Shows what `act` returns, or why it failed, unless a later act has taken the place.
 * @param {string} id
 * @param {() => Promise<Node[]>} act
 */
export async function showResult(id, act) {
  latestActs.set(id, act)
  fill(id, element('p', 'quiet', 'Waiting for the server…'))
  const result = await act().catch((error) => [element('p', 'bad', describeFailure(error))])
  if (latestActs.get(id) === act) fill(id, ...result)
}

/** @param {string} id @param {() => Promise<Node[]>} act */
function onSubmit(id, act) {
  find(id, HTMLFormElement).addEventListener('submit', (event) => {
    event.preventDefault()
    showResult(`${id}-result`, () => act())
  })
}

/** @param {Record<string, string | number | null | undefined>} facts */
function listFacts(facts) {
  const known = Object.entries(facts).filter(([, value]) => value || value === 0)
  return element('dl', '', ...known.flatMap(([name, value]) => [element('dt', '', name), element('dd', '', String(value))]))
}

/** @param {Variant} variant */
function describeVariant({ status, size: bytes, ttl, segment, tags, vary, encoding, language }) {
  const life = ttl >= 0 ? `expires in ${duration(ttl)}` : `expired ${duration(-ttl)} ago`
  const more = tags.length > TAGS_SHOWN ? ` and ${count(tags.length - TAGS_SHOWN)} more` : ''
  return listFacts({
    Response: [status, size(bytes), encoding, language, life, `in ${segment}`].filter(Boolean).join(' · '),
    Vary: vary,
    Tags: tags.slice(0, TAGS_SHOWN).join(' ') + more
  })
}

/** @param {string} url @param {string} headers one a line */
export async function explain(url, headers = '') {
  const query = new URLSearchParams({ url })
  for (const line of headers.split('\n')) {
    if (line.trim()) query.append('header', line.trim())
  }
  /** @type {Explanation} */
  const answer = await ask(`explain?${query.toString().replaceAll('+', '%20')}`)
  const verdict = element('strong', answer.cached ? 'good' : 'bad', answer.cached ? 'Yes.' : 'No.')
  const facts = listFacts({
    Setting: answer.setting,
    When: answer.seconds_ago === undefined ? null : `${duration(answer.seconds_ago)} ago`,
    Key: answer.key?.split('\n').map(visible).join('\n'),
    Route: answer.route,
    Frequency: answer.frequency
  })
  return [element('p', '', verdict, ' ', answer.reason), facts, ...answer.variants.map(describeVariant)]
}

/** @param {string} kind @param {string[]} names @returns {Promise<Node[]>} */
export async function purge(kind, names, soft = false) {
  /** @type {{propagated?: boolean, message?: string}} */
  const { propagated, message } = await ask('purge', { [kind]: kind === 'all' || names, soft })
  const verdict = element('strong', 'good', soft ? 'Purged softly:' : 'Purged:')
  const reach = message ? [element('p', propagated ? 'quiet' : 'bad', message)] : []
  return [element('p', '', verdict, ' ', kind === 'all' ? 'everything' : visible(names.join(' '))), ...reach]
}

async function purgeByForm() {
  const kind = find('purge-kind', HTMLSelectElement).value
  const names = find('purge-names', HTMLInputElement).value.split(kind === 'tags' ? /[\s,]+/ : /\s+/).filter(Boolean)
  if (kind === 'all' && !confirm('Purge everything? The origins will get all the traffic until the cache refills.')) return []
  return purge(kind, names, find('purge-soft', HTMLInputElement).checked)
}

function showPurgeKind() {
  const [choice] = find('purge-kind', HTMLSelectElement).selectedOptions
  const names = find('purge-names', HTMLInputElement)
  names.placeholder = choice.dataset.example ?? ''
  names.disabled = choice.value === 'all'
  if (names.disabled) names.value = ''
}

export function startForms() {
  onSubmit('explain', () => explain(find('explain-url', HTMLInputElement).value.trim(), find('explain-headers', HTMLTextAreaElement).value))
  onSubmit('purge', purgeByForm)
  find('purge-kind', HTMLSelectElement).addEventListener('change', showPurgeKind)
  showPurgeKind()
}
