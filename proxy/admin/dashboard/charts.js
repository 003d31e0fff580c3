// The five charts. Their colours are the style sheet's, read at each drawing so that they follow light and dark.
import { count, find, percent, size } from './text.js'

/**
 * @typedef {import('chart.js').ChartDataset<'line' | 'bar'>} Dataset
 * @typedef {import('chart.js').ChartOptions<'line' | 'bar'>} Options
 * @typedef {{time: number, hits: number, misses: number, passes: number}} Rates A second's worth of each.
 */

const SHORTEST_SPAN_SECONDS = 30
const FEWEST_SAMPLES = 10

/** @type {Map<string, string>} What each chart shows, so that it is not drawn again for nothing. */
const drawn = new Map()

/** @param {string} name */
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim()

/** @param {number} ratio */
const wholePercent = (ratio) => percent(ratio, 0)

/** @param {string} label @param {string} name of its colour @param {(number | null)[]} data @param {object} [more] */
function series(label, name, data, more) {
  const paint = { borderColor: colour(name), backgroundColor: colour(name) }
  return /** @type {Dataset} */ ({ label, data, ...paint, borderWidth: 2, pointRadius: 0, ...more })
}

/** @param {(value: number) => string} format @param {object} [more] */
function valueAxis(format, more) {
  return {
    beginAtZero: true,
    grid: { color: colour('line'), drawBorder: false, drawTicks: false },
    ticks: { color: colour('quiet'), padding: 6, maxTicksLimit: 5, callback: format },
    ...more
  }
}

/** @param {object} [more] @param {object} [ticks] */
function labelAxis(more, ticks) {
  return { grid: { display: false, drawBorder: false }, ticks: { color: colour('quiet'), maxRotation: 0, ...ticks }, ...more }
}

/** @param {string} unit @returns {(offset: number | string) => string} */
const ago = (unit) => (offset) => (Math.round(Number(offset)) ? `${-Math.round(Number(offset))} ${unit} ago` : 'now')

/** @param {number} min @param {(offset: number) => string} callback @param {number} maxTicksLimit */
const pastAxis = (min, callback, maxTicksLimit) =>
  labelAxis({ type: 'linear', min, max: 0 }, { maxTicksLimit, includeBounds: false, callback })

/**
 * @param {string} id
 * @param {{type?: 'line' | 'bar', labels: (string | number)[], datasets: Dataset[], x: object, y: object,
 *   format: (value: number) => string, title?: (label: string) => string}} chart
 */
function draw(id, { type = 'line', labels, datasets, x, y, format, title = (label) => label }) {
  const content = JSON.stringify([labels, datasets])
  if (drawn.get(id) === content) return
  drawn.set(id, content)
  const canvas = find(id, HTMLCanvasElement)
  /** @type {Options} */
  const options = {
    animation: false,
    maintainAspectRatio: false,
    interaction: { mode: 'index', intersect: false },
    scales: { x, y },
    plugins: {
      legend: {
        display: datasets.length > 1,
        align: 'end',
        onClick: () => {},
        labels: { color: colour('quiet'), boxWidth: 9, boxHeight: 9 }
      },
      tooltip: {
        callbacks: {
          title: ([item]) => title(String(labels[item.dataIndex])),
          label: (item) => ` ${item.dataset.label}: ${format(item.parsed.y)}`
        }
      }
    }
  }
  Chart.defaults.font.family = 'system-ui, sans-serif'
  const chart = Chart.getChart(canvas) ?? new Chart(canvas, { type, data: { datasets: [] } })
  Object.assign(chart, { data: { labels, datasets }, options })
  chart.update()
}

/** @param {Rates[]} history */
export function drawTraffic(history) {
  const now = history.at(-1)?.time ?? 0
  const labels = history.map(({ time }) => time - now)
  const title = ago('s')
  const x = pastAxis(Math.min(-SHORTEST_SPAN_SECONDS, labels[0] ?? 0), title, 6)
  const ratios = history.map(({ hits, misses }) => (hits + misses ? hits / (hits + misses) : null))
  const ratio = series('Hit ratio', 'hit', ratios, { fill: true, backgroundColor: `${colour('hit')}22` })
  const percentages = valueAxis(wholePercent, { max: 1 })
  draw('hit-ratio-chart', { labels, datasets: [ratio], x, y: percentages, format: percent, title })

  const area = { fill: 'stack', borderWidth: 0 }
  const datasets = [
    series('Hits', 'hit', history.map(({ hits }) => hits), area),
    series('Misses', 'miss', history.map(({ misses }) => misses), area),
    series('Passes', 'pass', history.map(({ passes }) => passes), area)
  ]
  const y = valueAxis(count, { stacked: true, suggestedMax: 4 })
  draw('traffic-chart', { labels, datasets, x, y, format: count, title })
}

/** @param {string} id @param {import('./api.js').Curve} curve @param {number} present the place of today's size among the points */
export function drawSizing(id, { points, reliable }, present) {
  const pointRadius = points.map((_, place) => (place === present ? 4 : 2))
  const style = { pointRadius, segment: { borderDash: reliable ? [] : [4, 4] } }
  draw(id, {
    labels: points.map((point, place) => (place === present ? 'now' : size(point.size))),
    datasets: [
      series('Requests', 'hit', points.map((point) => point.hit_ratio), style),
      series('Bytes', 'pass', points.map((point) => point.byte_hit_ratio), style)
    ],
    x: labelAxis({}, { autoSkip: false, font: { size: 11 } }),
    y: valueAxis(wholePercent, { max: 1 }),
    format: percent
  })
}

/** @param {import('./api.js').Climb[]} history */
export function drawClimber(history) {
  const style = { pointRadius: history.length <= FEWEST_SAMPLES ? 2 : 0 }
  const title = ago('samples')
  draw('climber-chart', {
    labels: history.map((_, place) => place + 1 - history.length),
    datasets: [
      series('Hit rate', 'hit', history.map((sample) => sample.hit_rate), style),
      series('Window', 'probation', history.map((sample) => sample.window_fraction), style)
    ],
    x: pastAxis(Math.min(1 - history.length, -FEWEST_SAMPLES), title, 4),
    y: valueAxis(wholePercent, { max: 1 }),
    format: percent,
    title
  })
}

/** Most counters are near zero, so the scale is logarithmic. @param {number[]} histogram */
export function drawSketch(histogram) {
  const powersOfTen = (/** @type {number} */ value) => (value >= 1 && Number.isInteger(Math.log10(value)) ? count(value) : null)
  const ticks = { color: colour('quiet'), padding: 6, callback: powersOfTen }
  draw('sketch-chart', {
    type: 'bar',
    labels: histogram.map((_, value) => value),
    datasets: [series('Counters', 'probation', histogram, { borderWidth: 0, borderRadius: 2, categoryPercentage: 0.95 })],
    x: labelAxis(),
    y: valueAxis(count, { type: 'logarithmic', min: 0.5, suggestedMax: 10, ticks }),
    format: count,
    title: (value) => `Counted to ${value}`
  })
}
