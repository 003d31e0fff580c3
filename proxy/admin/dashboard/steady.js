// Keeps a refresh from disturbing the reader. Selected text stays as it is. A list is paused while the pointer, the
// keyboard's focus or a selection is in it, and the cards above the pointer keep their heights.
import { fill, find } from './text.js'

/** @param {Element} target */
function isSelected(target) {
  const selection = getSelection()
  return Boolean(selection && !selection.isCollapsed && selection.getRangeAt(0).intersectsNode(target))
}

/** As `fill`, for what a refresh brings. @param {string} id @param {(Node | string)[]} children */
export function update(id, ...children) {
  if (!isSelected(find(id, HTMLElement))) fill(id, ...children)
}

/** As `update`, for a list whose rows can be used. Returns false if it is paused. @param {string} id @param {Node[]} rows */
export function updateList(id, rows) {
  const list = find(id, HTMLElement)
  const isInUse = list.matches(':hover') || list.querySelector(':focus-visible') || list.dataset.inUse || isSelected(list)
  const isPaused = Boolean(isInUse) && list.childElementCount > 0
  list.closest('.card')?.classList.toggle('paused', isPaused)
  if (!isPaused) fill(id, ...rows)
  return !isPaused
}

/** Call it before each change. */
export function keepLayout() {
  const limit = document.querySelector('.steady:hover')?.getBoundingClientRect().top ?? -Infinity
  const cards = /** @type {HTMLElement[]} */ ([...document.querySelectorAll('.card')])
  const boxes = cards.map((card) => card.getBoundingClientRect())
  cards.forEach((card, place) => {
    const { height, bottom } = boxes[place]
    card.style.height = height && bottom <= limit ? `${height}px` : ''
  })
}
