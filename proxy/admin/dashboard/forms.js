// The explain and purge forms.
import { ask, describeFailure } from './api.js'
import { count, duration, element, fill, find, size } from './text.js'

/** @import { Explanation, Variant } from './api.js' */

const TAGS_SHOWN = 30

/**
 * Shows what `act` returns, or why it failed, in the form's result.
 * @param {string} id
 * @param {() => Promise<Node[]>} act
 */
function onSubmit(id, act) {
  let latest = 0
  find(id, HTMLFormElement).addEventListener('submit', async (event) => {
    event.preventDefault()
    const mine = ++latest
    fill(`${id}-result`, element('p', 'quiet', 'Waiting for the server…'))
    const result = await act().catch((error) => [element('p', 'bad', describeFailure(error))])
    if (mine === latest) fill(`${id}-result`, ...result)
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

async function explain() {
  const query = new URLSearchParams({ url: find('explain-url', HTMLInputElement).value.trim() })
  for (const line of find('explain-headers', HTMLTextAreaElement).value.split('\n')) {
    if (line.trim()) query.append('header', line.trim())
  }
  /** @type {Explanation} */
  const answer = await ask(`explain?${query.toString().replaceAll('+', '%20')}`)
  const verdict = element('strong', answer.cached ? 'good' : 'bad', answer.cached ? 'Yes.' : 'No.')
  const facts = listFacts({
    Setting: answer.setting,
    When: answer.seconds_ago === undefined ? null : `${duration(answer.seconds_ago)} ago`,
    Key: answer.key,
    Route: answer.route,
    Frequency: answer.frequency
  })
  return [element('p', '', verdict, ' ', answer.reason), facts, ...answer.variants.map(describeVariant)]
}

async function purge() {
  const kind = find('purge-kind', HTMLSelectElement).value
  const soft = find('purge-soft', HTMLInputElement).checked
  const names = find('purge-names', HTMLInputElement).value.split(kind === 'tags' ? /[\s,]+/ : /\s+/).filter(Boolean)
  if (kind === 'all' && !confirm('Purge everything? The origins will get all the traffic until the cache refills.')) return []
  /** @type {{propagated?: boolean, message?: string}} */
  const { propagated, message } = await ask('purge', { [kind]: kind === 'all' || names, soft })
  const verdict = element('strong', 'good', soft ? 'Purged softly:' : 'Purged:')
  const reach = message ? [element('p', propagated ? 'quiet' : 'bad', message)] : []
  return [element('p', '', verdict, ' ', kind === 'all' ? 'everything' : names.join(' ')), ...reach]
}

function showPurgeKind() {
  const [choice] = find('purge-kind', HTMLSelectElement).selectedOptions
  const names = find('purge-names', HTMLInputElement)
  names.placeholder = choice.dataset.example ?? ''
  names.disabled = choice.value === 'all'
  if (names.disabled) names.value = ''
}

export function startForms() {
  onSubmit('explain', explain)
  onSubmit('purge', purge)
  find('purge-kind', HTMLSelectElement).addEventListener('change', showPurgeKind)
  showPurgeKind()
}
