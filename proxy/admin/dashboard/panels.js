// What the cards of plain figures say.
import { drawClimber, drawSketch, drawTraffic } from './charts.js'
import { update } from './steady.js'
import { capitalised, count, counted, duration, element, find, percent, size } from './text.js'

/** @import { Origin, OriginLoad, Policy, Reason, Stats } from './api.js' */

const HISTORY_SECONDS = 300
const RECENT_SECONDS = 10
const WORRYING_LAG_SECONDS = 1

/** @type {Record<string, Reason>} */
const CAUSES = {
  new: { reason: 'It was new, or long forgotten.', setting: null },
  expired: { reason: 'It had expired.', setting: 'routes[].stale_while_revalidate' },
  evicted: { reason: 'It had been evicted.', setting: 'cache.memory' },
  purged: { reason: 'It had been purged.', setting: null },
  'vary-miss': { reason: 'Only other variants were stored.', setting: null },
  request: { reason: 'The request ruled out a fresh response.', setting: null }
}

/** @type {Pick<Stats, 'uptime' | 'hits' | 'misses' | 'passes'>[]} */
let readings = []

/** @param {typeof readings[number]} from @param {typeof readings[number]} to */
function ratesBetween(from, to) {
  const rate = (/** @type {keyof typeof to} */ key) => (to[key] - from[key]) / (to.uptime - from.uptime)
  return { time: to.uptime, hits: rate('hits'), misses: rate('misses'), passes: rate('passes') }
}

/** @param {Stats} stats */
function remember({ uptime, hits, misses, passes }) {
  const last = readings.at(-1)
  const hasRestarted = last && (uptime <= last.uptime || hits < last.hits || misses < last.misses || passes < last.passes)
  readings = hasRestarted ? [] : readings.filter((reading) => uptime - reading.uptime <= HISTORY_SECONDS)
  readings.push({ uptime, hits, misses, passes })
}

/** @param {Stats} stats */
export function showTraffic(stats) {
  remember(stats)
  const earlier = readings.slice(0, -1)
  const since = earlier.find(({ uptime }) => stats.uptime - uptime <= RECENT_SECONDS) ?? earlier.at(-1)
  const recent = since && ratesBetween(since, stats)
  const lookups = recent ? recent.hits + recent.misses : 0
  update('about', `${stats.version} · ${counted(stats.threads, 'thread')} · up ${duration(stats.uptime)}`)
  update('hit-ratio', recent && lookups ? percent(recent.hits / lookups) : '–')
  update('hit-ratio-detail', `Since the start: ${percent(stats.hit_ratio)} of requests, ${percent(stats.byte_hit_ratio)} of bytes`)
  update('rate', recent ? count(lookups + recent.passes) : '–')
  update('rate-detail', `${counted(stats.requests, 'request')} in all, ${counted(stats.connections.open, 'connection')} open`)
  drawTraffic(earlier.map((from, place) => ratesBetween(from, readings[place + 1])))
}

/** @param {number} share */
function makeMeter(share) {
  const meter = element('div', 'meter')
  meter.style.width = percent(share)
  return meter
}

/** @param {Record<string, number>} counts @param {Record<string, Reason | undefined>} known */
const describeCounts = (counts, known) => Object.entries(counts).map(([code, times]) => ({ reason: code, ...known[code], times }))

/** @param {Stats} stats @param {Record<string, Reason>} reasons */
export function showReasons(stats, reasons) {
  const all = [...describeCounts(stats.miss_causes, CAUSES), ...describeCounts(stats.refusals, reasons)].filter(({ times }) => times > 0)
  const total = all.reduce((sum, { times }) => sum + times, 0)
  const rows = all.sort((a, b) => b.times - a.times).map(({ reason, setting, times }) => {
    const words = element('span', '', reason, ' ', element('code', '', setting ?? ''))
    return element('li', '', element('div', 'pair', words, element('span', '', count(times))), makeMeter(times / total))
  })
  update('reasons', ...rows)
  find('no-reasons', HTMLElement).hidden = rows.length > 0
}

/** @param {Stats} stats */
export function showMemory({ memory, entries, evictions }) {
  update('memory', size(memory.used))
  update('memory-detail', `of ${size(memory.limit)} · ${counted(entries, 'entry', 'entries')} · ${count(evictions)} evicted`)
}

/** @param {Stats} stats @param {Policy} policy */
export function showSegments({ memory }, { segments }) {
  const parts = Object.entries(segments).map(([name, { bytes, entries }]) => ({ name, bytes, note: counted(entries, 'entry', 'entries') }))
  const overhead = parts.reduce((rest, { bytes }) => rest - bytes, memory.used)
  parts.push({ name: 'overhead', bytes: Math.max(overhead, 0), note: 'index, sketch, fills' })
  /** @param {HTMLElement} made @param {string} name */
  const painted = (made, name) => (made.style.setProperty('--swatch', `var(--${name})`), made)

  update('segment-bar', ...parts.map(({ name, bytes }) => {
    const part = painted(element('div', ''), name)
    part.style.width = percent(bytes / Math.max(memory.limit, memory.used), 2)
    return part
  }))
  update('segments', ...parts.map(({ name, bytes, note }) => {
    const title = painted(element('dt', '', capitalised(name)), name)
    return element('div', '', title, element('dd', 'quiet', `${size(bytes)} · ${note}`))
  }))
}

/** @type {Record<string, string | undefined>} */
const DISK_STATES = { loading: 'Loading', waiting: 'Waiting for the fleet', ready: 'Ready', off: 'Off' }

/** A sliced response is one hit, and each of its slices one on disk, so the share has a cap. @param {Stats} stats */
export function showDisk({ disk, hits }) {
  for (const id of ['disk', 'disk-sizing']) find(id, HTMLElement).hidden = !disk
  if (!disk) return
  /** @param {string} name @param {string} text */
  const figure = (name, text, isBad = false) => element('div', '', element('dt', '', name), element('dd', isBad ? 'bad' : 'quiet', text))
  const share = hits ? ` · ${percent(Math.min(disk.hits / hits, 1))} of all hits` : ''
  update('disk-state', DISK_STATES[disk.state] ?? disk.state)
  find('disk-state', HTMLElement).className = disk.state === 'ready' ? 'good' : 'bad'
  update('disk-used', size(disk.used))
  update('disk-detail', `of ${size(disk.size)} · ${counted(disk.entries, 'entry', 'entries')}`)
  update('disk-bar', ...(disk.used ? [makeMeter(disk.used / disk.size)] : []))
  update(
    'disk-figures',
    figure('Hits', `${count(disk.hits)}${share}`),
    figure('Written', size(disk.bytes_written)),
    figure('Errors', disk.errors ? `${count(disk.errors)} · the log names the cause` : 'None', disk.errors > 0),
    figure('Skipped when behind', `${counted(disk.skipped_reads, 'read')} · ${counted(disk.skipped_writes, 'write')}`)
  )
}

/** @param {Origin} server */
function describeServer({ server, healthy, requests, failures }) {
  const health = element('span', healthy ? 'good' : 'bad', healthy ? 'Up' : 'Down')
  const detail = `${counted(requests, 'request')} · ${counted(failures, 'failure')}`
  return element('div', 'server', element('div', 'pair', element('code', '', server), health), element('p', 'quiet', detail))
}

/** @param {OriginLoad} load @param {Origin[]} servers */
function describeOrigin({ origin, max_requests: limit, in_flight: inFlight, queued, waiting, refused_busy: busy, refused_down: down }, servers) {
  const isFull = inFlight >= limit
  const places = element('span', isFull ? 'bad' : '', `${count(inFlight)} of ${count(limit)} in flight`)
  const queue = element('span', queued ? 'bad' : '', `${count(queued)}\u00a0queued`)
  const refusals = busy + down ? `refused ${count(busy)}\u00a0when\u00a0full, ${count(down)}\u00a0when\u00a0down` : 'none refused'
  return element(
    'li',
    '',
    element('div', 'pair', element('b', '', origin), places),
    element('div', isFull ? 'track full' : 'track', ...(inFlight ? [makeMeter(Math.min(inFlight / limit, 1))] : [])),
    element('p', 'quiet', `${count(waiting)}\u00a0waiting · `, queue, ` · ${refusals}`),
    ...servers.map(describeServer)
  )
}

/** Those in trouble come first. @param {Stats} stats */
export function showOrigins({ origins, origin_limits: loads }) {
  const down = origins.filter(({ healthy }) => !healthy)
  const up = origins.filter(({ healthy }) => healthy)
  const isTroubled = (/** @type {OriginLoad} */ load) => load.queued > 0 || down.some(({ origin }) => origin === load.origin)
  const ordered = [...loads.filter(isTroubled), ...loads.filter((load) => !isTroubled(load))]
  update('origins-up', `${up.length} of ${origins.length}`)
  find('origins-up', HTMLElement).className = down.length ? 'bad' : ''
  update('origins-detail', origins.length === 1 ? 'server up' : 'servers up')
  update('origins', ...ordered.map((load) => describeOrigin(load, [...down, ...up].filter(({ origin }) => origin === load.origin))))
}

/** @param {Stats} stats */
export function showFleet({ cluster }) {
  find('fleet', HTMLElement).hidden = !cluster
  if (!cluster) return
  const { connected, error, lag, unsent, sent, received, drops } = cluster
  const isInStep = connected && lag < WORRYING_LAG_SECONDS
  const trouble = `${connected ? 'Catching up' : 'Not connected'}${lag >= 1 ? ` for ${duration(lag)}` : ''}`
  update('fleet-state', isInStep ? 'In step' : trouble)
  find('fleet-state', HTMLElement).className = isInStep ? 'good' : 'bad'
  update('fleet-error', error ? `Purges may not be reaching this node, or leaving it. Redis: ${error}` : '')
  find('fleet-error', HTMLElement).hidden = !error
  const traffic = `${counted(sent, 'purge')} sent · ${count(unsent)} waiting · ${count(received)} received`
  update('fleet-detail', `${traffic} · cache dropped ${counted(drops, 'time')}`)
}

/** @param {Policy} policy */
export function showPolicy({ name, sketch, climber }) {
  const share = `New entries wait in a window of ${percent(climber.window_fraction)} of the cache.`
  const climbing = climber.history.length ? share : `${share} No sample has ended yet.`
  const counting = `${count(sketch.counters)} counters by value, after ${counted(sketch.resets, 'halving')}.`
  update('climber-detail', sketch.counters ? climbing : `The policy ${name} has no climber.`)
  update('sketch-detail', sketch.counters ? counting : `The policy ${name} has no sketch.`)
  drawClimber(climber.history)
  drawSketch(sketch.histogram)
}
