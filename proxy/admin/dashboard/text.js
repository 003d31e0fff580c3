// Figures as words, and words as elements. Nothing here parses markup, so URLs and tags stay text.

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 })
const threeDigits = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 })

/** @param {number} number */
export const count = (number) => compact.format(number)

/** @param {number} number @param {string} one */
export const counted = (number, one, many = `${one}s`) => `${count(number)}\u00a0${number === 1 ? one : many}`

/** @param {number} ratio */
export const percent = (ratio, decimals = 1) => `${(100 * ratio).toFixed(decimals)}%`

/** @param {number} bytes */
export function size(bytes) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB']
  let unit = 0
  for (; bytes >= 1000 && unit < units.length - 1; unit++) bytes /= 1024
  return `${threeDigits.format(bytes)}\u00a0${units[unit]}`
}

/** @param {number} seconds */
export function duration(seconds) {
  /** @type {[number, string][]} */
  const units = [[86_400, 'd'], [3600, 'h'], [60, 'min']]
  const [length, name] = units.find(([length]) => seconds >= 2 * length) ?? [1, 's']
  return `${Math.floor(seconds / length)}\u00a0${name}`
}

/** @param {number} seconds */
export function shortTime(seconds) {
  if (seconds >= 120) return duration(seconds)
  return seconds < 1 ? `${threeDigits.format(1000 * seconds)}\u00a0ms` : `${threeDigits.format(seconds)}\u00a0s`
}

/** @param {string} word */
export const capitalised = (word) => word[0].toUpperCase() + word.slice(1)

/** Percent-encodes the characters that show nothing, or that turn the text around them. @param {string} text */
export const visible = (text) => text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, encodeURIComponent)

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} type
 */
export function find(id, type) {
  const found = document.getElementById(id)
  if (!(found instanceof type)) throw new Error(`The page lacks #${id}.`)
  return found
}

/** @param {string} tag @param {string} className @param {(Node | string)[]} children */
export function element(tag, className, ...children) {
  const made = document.createElement(tag)
  made.className = className
  made.append(...children)
  return made
}

/**
 * Replaces an element's content if it differs, so that a screen reader is not told twice.
 * @param {string} id
 * @param {(Node | string)[]} children
 */
export function fill(id, ...children) {
  const target = find(id, HTMLElement)
  const next = target.cloneNode()
  for (const child of children) next.appendChild(typeof child === 'string' ? new Text(child) : child)
  if (!next.isEqualNode(target)) target.replaceChildren(...next.childNodes)
}
