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

/** @param {string} yaml */
function makeSnippet(yaml) {
  const text = element('pre', '', yaml)
  const button = element('button', 'plain', 'Copy')
  button.ariaLive = 'polite'
  button.addEventListener('click', async () => (button.textContent = (await copy(text)) ? 'Copied' : 'Press Ctrl-C'))
  return element('div', 'snippet', button, text)
}

/** @param {Advice} advice */
function makeFinding({ share, message, risk, examples, yaml }) {
  const figure = element('p', 'quiet', element('strong', '', percent(share, share < 0.1 ? 1 : 0)), ' of requests')
  const words = element(
    'div',
    'words',
    element('p', '', visible(message)),
    element('p', 'quiet', element('b', '', 'Risk: '), visible(risk)),
    element('ul', 'quiet', ...examples.map((url) => element('li', '', element('code', '', visible(url)))))
  )
  return element('li', '', figure, words, ...(yaml ? [makeSnippet(yaml)] : []))
}

/** @param {{advice: Advice[]}} answer */
export function showAdvice({ advice }) {
  if (updateList('advice', advice.map(makeFinding))) find('no-advice', HTMLElement).hidden = advice.length > 0
}
