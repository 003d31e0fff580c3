// What crema would change, with the YAML to copy.
import { updateList } from './steady.js'
import { element, find, percent, visible } from './text.js'

/** @import { Advice } from './api.js' */

/** A page that came over plain HTTP from another machine has no `navigator.clipboard`. @param {HTMLElement} source */
async function copy(source) {
  try {
    await navigator.clipboard.writeText(source.textContent ?? '')
    return true
  } catch {
    getSelection()?.selectAllChildren(source)
    const isCopied = document.execCommand('copy')
    if (isCopied) getSelection()?.removeAllRanges()
    return isCopied
  }
}

/** @param {Advice} advice */
function sayWhere({ route, place }) {
  if (route === undefined || !place) return ['In the configuration']
  return [place === 'replace' ? 'In place of the route ' : 'Before the route ', element('code', '', route)]
}

/** @param {Advice} advice */
function makeSnippet(advice) {
  const text = element('pre', '', advice.yaml)
  const button = element('button', 'plain', 'Copy')
  button.ariaLive = 'polite'
  button.addEventListener('click', async () => (button.textContent = (await copy(text)) ? 'Copied' : 'Press Ctrl-C'))
  return element('div', 'snippet', element('div', 'pair', element('span', 'quiet', ...sayWhere(advice)), button), text)
}

/** @param {Advice} advice */
function makeFinding(advice) {
  const { code, share, message, risk, examples, yaml } = advice
  const figure = element('span', '', element('strong', '', percent(share, share < 0.1 ? 1 : 0)), ' of requests')
  return element(
    'li',
    '',
    element('div', 'pair', figure, element('code', 'quiet', code)),
    element('p', '', visible(message)),
    element('ul', 'quiet', ...examples.map((url) => element('li', '', element('code', '', visible(url))))),
    ...(risk ? [element('p', 'quiet', element('b', '', 'Risk: '), visible(risk))] : []),
    ...(yaml ? [makeSnippet(advice)] : [])
  )
}

/** @param {{advice: Advice[]}} answer */
export function showAdvice({ advice }) {
  if (updateList('advice', advice.map(makeFinding))) find('no-advice', HTMLElement).hidden = advice.length > 0
}
