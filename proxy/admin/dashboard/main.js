// Asks the server for its figures, and says how that is going. /stats decides the state of the page:
//
//   connecting --> live or draining <--> gone (no answer; it asks on)
//        '-------> locked (401; it waits for a token)
//
// Each other route is asked in a loop of its own while the page is live, so one that fails or hangs costs only its cards.
import { showAdvice } from './advice.js'
import { ask, describeFailure, hasToken, Refusal, setToken } from './api.js'
import { startForms } from './forms.js'
import { showLatency } from './latency.js'
import { showDisk, showFleet, showMemory, showOrigins, showPolicy, showReasons, showSegments, showTraffic } from './panels.js'
import { showSizing } from './sizing.js'
import { keepLayout } from './steady.js'
import { fill, find } from './text.js'
import { showTop, startTop, topPath } from './top.js'

/** @typedef {{name: string, path?: () => string, every: number, show: (answer: any, stats: import('./api.js').Stats) => void}} Feed */

const SECOND_MS = 1000
const STATES = { live: 'Live', draining: 'Draining', gone: 'Offline', locked: 'Locked' }

/** @type {Feed} */
const TOP = { name: 'top', path: topPath, every: 2 * SECOND_MS, show: showTop }
/** @type {Feed[]} */
const FEEDS = [
  TOP,
  { name: 'advice', every: 5 * SECOND_MS, show: showAdvice },
  { name: 'policy', every: SECOND_MS, show: (policy, stats) => (showPolicy(policy), showSegments(stats, policy)) },
  { name: 'sizing', every: SECOND_MS, show: (sizing, stats) => showSizing(stats, sizing) }
]

/** @type {Record<string, import('./api.js').Reason> | undefined} */
let reasons
/** @type {import('./api.js').Stats | undefined} Only while the server answers. */
let latest
/** @type {Date | undefined} */
let answeredAt

/** @param {keyof typeof STATES} state */
function enter(state) {
  document.body.dataset.state = state
  document.title = state === 'live' ? 'crema' : `${STATES[state]} · crema`
  fill('state', STATES[state])
  find('outage', HTMLElement).hidden = state !== 'gone'
  find('sign-in', HTMLElement).hidden = state !== 'locked'
}

/** @param {Feed} feed @param {string} fault or nothing */
function markCards({ name }, fault) {
  keepLayout()
  for (const note of document.querySelectorAll(`.fault[data-route="${name}"]`)) {
    if (note.textContent !== fault) note.textContent = fault
    note.parentElement?.classList.toggle('failing', fault !== '')
  }
}

/** @param {Feed} feed */
async function load(feed) {
  const path = () => feed.path?.() ?? feed.name
  const asked = path()
  const isWanted = () => asked === path()
  await ask(asked).then(
    (answer) => latest && isWanted() && (markCards(feed, ''), feed.show(answer, latest)),
    (error) => latest && isWanted() && markCards(feed, `/${feed.name}: ${describeFailure(error)}`)
  )
}

/** @param {Feed} feed */
async function follow(feed) {
  try {
    if (latest) await load(feed)
  } finally {
    setTimeout(() => follow(feed), latest ? feed.every : SECOND_MS)
  }
}

/** @param {unknown} error */
function showFailure(error) {
  latest = reasons = undefined // the server may come back as another version
  if (error instanceof Refusal && error.status === 401) {
    enter('locked')
    find('inspector', HTMLDialogElement).close()
    fill('sign-in-result', hasToken() ? error.message : '')
    find('token', HTMLElement).focus()
    return
  }
  const age = answeredAt ? ` These figures are from ${answeredAt.toLocaleTimeString()}.` : ''
  fill('outage', `${describeFailure(error)}${age} Trying again…`)
  enter('gone')
  setTimeout(refresh, SECOND_MS)
}

/** @param {[import('./api.js').Stats, Record<string, import('./api.js').Reason> | undefined]} answers */
function show([stats, known]) {
  setTimeout(refresh, SECOND_MS)
  latest = stats
  reasons = known
  if (!answeredAt) FEEDS.forEach(follow)
  answeredAt = new Date()
  keepLayout()
  enter(stats.draining ? 'draining' : 'live')
  showFleet(stats)
  showTraffic(stats)
  showReasons(stats, known ?? {})
  showLatency(stats)
  showMemory(stats)
  showDisk(stats)
  showOrigins(stats)
}

function refresh() {
  return Promise.all([ask('stats'), reasons ?? ask('reasons').catch(() => undefined)]).then(show, showFailure)
}

const signIn = find('sign-in', HTMLFormElement)
signIn.addEventListener('submit', (event) => {
  event.preventDefault()
  if (signIn.hidden) return
  signIn.hidden = true // a second try meanwhile would start a second loop
  setToken(find('token', HTMLInputElement).value.trim())
  signIn.reset()
  refresh()
})

startForms()
startTop(() => load(TOP))
refresh()
