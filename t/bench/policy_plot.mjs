// Draws hit ratio against cache size as SVG, one panel for each trace.

/** @typedef {{name: string, sized: boolean, results: {policy: string, memory: number, hit_ratio: number}[]}} Panel */

const columns = 3
const cell = { width: 300, height: 220 }
const area = { left: 44, top: 30, width: 226, height: 155 }
const legendHeight = 36
const styles = [
  'stroke="#d55e00" stroke-width="2.5"',
  'stroke="#0072b2" stroke-width="1.5" stroke-dasharray="6 3"',
  'stroke="#009e73" stroke-width="1.5"',
  'stroke="#666" stroke-width="1.5" stroke-dasharray="2 3"'
]

/** @param {number} x @param {number} y @param {string} text @param {string} [attributes] */
function label(x, y, text, attributes = '') {
  const escaped = text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`)
  return `<text x="${x.toFixed(1)}" y="${y.toFixed(1)}" ${attributes}>${escaped}</text>`
}

/** @param {number} bytes */
function formatBytes(bytes) {
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), 4)
  return `${Number((bytes / 1024 ** power).toPrecision(2))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`
}

/** @param {Panel} panel @param {string[]} policies */
function drawPanel({ name, sized, results }, policies) {
  const sizes = [...new Set(results.map((result) => result.memory))]
  const percents = results.map((result) => 100 * result.hit_ratio)
  const tick = Math.max(...percents) - Math.min(...percents) > 60 ? 20 : 10
  const low = Math.floor(Math.min(...percents) / tick) * tick
  const high = Math.max(Math.ceil(Math.max(...percents) / tick) * tick, low + tick)
  /** @param {number} size */
  const x = (size) => area.left + (area.width * sizes.indexOf(size)) / Math.max(sizes.length - 1, 1)
  /** @param {number} percent */
  const y = (percent) => area.top + (area.height * (high - percent)) / (high - low)

  const parts = [label(area.left, area.top - 10, sized ? name : `${name} (objects)`, 'font-weight="bold"')]
  for (let percent = low; percent <= high; percent += tick) {
    parts.push(`<path d="M${area.left} ${y(percent).toFixed(1)}h${area.width}" stroke="#ddd"/>`)
    parts.push(label(area.left - 6, y(percent) + 4, `${percent}%`, 'text-anchor="end"'))
  }
  for (const size of sizes.filter((_, i) => i % 2 === 0))
    parts.push(label(x(size), y(low) + 16, sized ? formatBytes(size) : `${size}`, 'text-anchor="middle"'))
  const lines = policies.map((policy, i) => {
    const own = results.filter((result) => result.policy === policy)
    const points = own.map((result) => `${x(result.memory).toFixed(1)},${y(100 * result.hit_ratio).toFixed(1)}`)
    return `<polyline points="${points.join(' ')}" fill="none" ${styles[i]}/>`
  })
  return [...parts, ...lines.reverse()].join('\n')
}

/** Each panel's sizes must be evenly spaced in their logarithm. @param {Panel[]} panels @param {string[]} policies */
export function drawPlot(panels, policies) {
  const width = columns * cell.width
  const height = legendHeight + Math.ceil(panels.length / columns) * cell.height
  const legend = policies.map((policy, i) => {
    const left = area.left + i * 180
    return `<path d="M${left} 18h28" ${styles[i]}/>${label(left + 34, 22, policy)}`
  })
  const drawn = panels.map((panel, i) => {
    const place = `${(i % columns) * cell.width} ${legendHeight + Math.floor(i / columns) * cell.height}`
    return `<g transform="translate(${place})">\n${drawPanel(panel, policies)}\n</g>`
  })
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="12">`,
    '<title>Hit ratio against cache size</title>',
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    ...legend,
    ...drawn,
    '</svg>\n'
  ].join('\n')
}
