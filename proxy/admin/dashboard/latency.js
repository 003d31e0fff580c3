// How long each outcome takes, from the server's histograms.
import { update } from './steady.js'
import { capitalised, count, duration, element, find, shortTime } from './text.js'

/** @import { Stats } from './api.js' */

const WINDOW_SECONDS = 60
const ORDER = ['hit', 'stale', 'revalidated', 'collapsed', 'miss', 'pass', 'local']

/** @type {Pick<Stats, 'uptime' | 'latency'>[]} */
let readings = []

/** The newest reading that is a whole window old, if the page has been open for so long. @param {Stats} stats */
function findBaseline({ uptime, latency }) {
  if (uptime < (readings.at(-1)?.uptime ?? 0)) readings = [] // the server has restarted
  readings.push({ uptime, latency })
  while (readings.length > 1 && uptime - readings[1].uptime >= WINDOW_SECONDS) readings.shift()
  return uptime - readings[0].uptime >= WINDOW_SECONDS ? readings[0] : undefined
}

/** A histogram knows only which bucket a quantile is in. @param {number[]} bounds @param {number} bucket */
const describeBucket = (bounds, bucket) =>
  bucket < bounds.length ? `≤\u00a0${shortTime(bounds[bucket])}` : `>\u00a0${shortTime(bounds[bucket - 1])}`

/** @param {number[]} buckets @param {number} rank */
function findBucket(buckets, rank) {
  let seen = 0
  return buckets.findIndex((times) => (seen += times) >= rank)
}

/** @param {string} outcome @param {number[]} buckets @param {number[]} bounds */
function makeRows(outcome, buckets, bounds) {
  const total = buckets.reduce((sum, times) => sum + times)
  if (total === 0) return []
  const quantiles = [0.5, 0.99].map((quantile) => describeBucket(bounds, findBucket(buckets, quantile * total)))
  const bars = buckets.map((times, bucket) => {
    const bar = element('div', '')
    bar.title = `${describeBucket(bounds, bucket)}: ${count(times)}`
    bar.style.setProperty('--share', times ? `max(2px, ${Math.round((100 * times) / Math.max(...buckets))}%)` : '0px')
    return bar
  })
  const cell = element('td', '', element('div', 'histogram', ...bars))
  cell.setAttribute('colspan', '4')
  const picture = element('tr', outcome, cell)
  picture.ariaHidden = 'true'
  const figures = [count(total), ...quantiles].map((text) => element('td', '', text))
  return [element('tr', '', element('th', '', capitalised(outcome)), ...figures), picture]
}

/** @param {Stats} stats */
export function showLatency(stats) {
  const baseline = findBaseline(stats)
  const { bounds, outcomes } = stats.latency
  const rows = ORDER.flatMap((outcome) => {
    const before = baseline?.latency.outcomes[outcome].buckets
    return makeRows(outcome, outcomes[outcome].buckets.map((times, bucket) => Math.max(times - (before?.[bucket] ?? 0), 0)), bounds)
  })
  const span = baseline ? `In the last ${duration(stats.uptime - baseline.uptime)}` : 'Since the start'
  update('latency-detail', `${span}, ${rows.length ? 'to the last byte.' : 'no response has ended.'}`)
  update('latency-rows', ...rows)
  update('latency-axis', element('span', '', describeBucket(bounds, 0)), element('span', '', describeBucket(bounds, bounds.length)))
  find('latency', HTMLElement).hidden = rows.length === 0
}
