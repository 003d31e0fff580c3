// What other sizes of memory and of disk would give.
import { drawSizing } from './charts.js'
import { update } from './steady.js'
import { percent, size } from './text.js'

/** @import { Curve, Sizing, Stats } from './api.js' */

const WORTHWHILE_GAIN = 0.01

/** @param {Curve} curve @param {number} present @param {string} measure */
function advise({ reliable, points, note }, present, measure) {
  if (!reliable) return note ?? 'The sample is too small to tell yet.'
  const now = points[present].hit_ratio
  const better = points.slice(present + 1).find((point) => point.hit_ratio - now >= WORTHWHILE_GAIN)
  if (!better) return `No: even ${size(points[points.length - 1].size)} would gain less than a point.`
  return `Yes: ${size(better.size)} would take ${measure} from ${percent(now, 0)} to ${percent(better.hit_ratio, 0)}.`
}

/** @param {string} card @param {Curve} curve @param {number} actual */
function showCurve(card, curve, actual, measure = 'the hit ratio') {
  const distances = curve.points.map((point) => Math.abs(point.size - actual))
  const present = distances.indexOf(Math.min(...distances))
  update(`${card}-detail`, advise(curve, present, measure))
  drawSizing(`${card}-chart`, curve, present)
}

/** @param {Stats} stats @param {Sizing} sizing */
export function showSizing({ memory, disk }, sizing) {
  const curve = { reliable: sizing.reliable, points: sizing.points.map((point) => ({ ...point, size: point.memory })) }
  showCurve('sizing', curve, memory.limit, disk && 'the share served without the disk or the origin')
  if (disk) showCurve('disk-sizing', sizing.disk ?? { reliable: false, points: [], note: 'The disk is off.' }, disk.size)
}
