// What docs/presets.md tells users to paste is what the applications run with.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'

import { root } from './site.mjs'

/** The blocks of code in that language under that heading. @param {string} heading @param {string} language */
export function recipe(heading, language) {
  const sections = fs.readFileSync(path.join(root, 'docs/presets.md'), 'utf8').split('\n## ')
  const section = sections.find((text) => text.startsWith(`${heading}\n`)) ?? ''
  const blocks = section.split(`\`\`\`${language}\n`).slice(1)
  assert.ok(blocks.length, `docs/presets.md has no ${language} under "${heading}".`)
  return blocks.map((text) => text.split('```')[0])
}
