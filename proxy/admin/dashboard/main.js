// Asks the server once a second, and says how that is going.
import { ask, describeFailure, hasToken, Refusal, setToken } from './api.js'
import { startForms } from './forms.js'
import { showFleet, showMemory, showOrigins, showPolicy, showReasons, showSizing, showTraffic } from './panels.js'
import { fill, find } from './text.js'

const INTERVAL_MS = 1000
const STATES = { live: 'Live', draining: 'Draining', gone: 'Offline', locked: 'Locked' }

/** @type {Record<string, import('./api.js').Reason> | undefined} */
let reasons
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

/** @param {unknown} error */
function showFailure(error) {
  reasons = undefined // the server may come back as another version
  if (error instanceof Refusal && error.status === 401) {
    enter('locked')
    fill('sign-in-result', hasToken() ? error.message : '')
    find('token', HTMLElement).focus()
    return
  }
  const age = answeredAt ? ` These figures are from ${answeredAt.toLocaleTimeString()}.` : ''
  fill('outage', `${describeFailure(error)}${age} Trying again…`)
  enter('gone')
  setTimeout(refresh, INTERVAL_MS)
}

/** @param {any[]} answers */
function show([known, stats, policy, sizing]) {
  setTimeout(refresh, INTERVAL_MS)
  reasons = known
  answeredAt = new Date()
  enter(stats.draining ? 'draining' : 'live')
  showFleet(stats)
  showTraffic(stats)
  showReasons(stats, known)
  showMemory(stats, policy)
  showOrigins(stats)
  showSizing(stats, sizing)
  showPolicy(policy)
}

function refresh() {
  Promise.all([reasons ?? ask('reasons'), ask('stats'), ask('policy'), ask('sizing')]).then(show, showFailure)
}

const signIn = find('sign-in', HTMLFormElement)
signIn.addEventListener('submit', (event) => {
  event.preventDefault()
  setToken(find('token', HTMLInputElement).value.trim())
  signIn.reset()
  refresh()
})

startForms()
refresh()
