// Run from the root, so that it reaches the dashboard: t/node_modules/.bin/eslint -c t/eslint.config.mjs proxy t
import js from '@eslint/js'
import globals from 'globals'

const markupSinks = ['innerHTML', 'outerHTML', 'insertAdjacentHTML', 'setHTMLUnsafe'].map((property) => ({
  property,
  message: 'URLs and tags must stay text: build elements instead.'
}))

export default [
  js.configs.recommended,
  { rules: { eqeqeq: 'error', 'no-eval': 'error', 'no-var': 'error', 'prefer-const': 'error' } },
  { files: ['**/*.mjs'], languageOptions: { globals: globals.node } },
  {
    files: ['proxy/admin/dashboard/*.js', 't/dashboard/*.mjs'],
    languageOptions: { globals: { ...globals.browser, Chart: 'readonly' } }
  },
  { files: ['proxy/**/*.js'], rules: { 'no-restricted-properties': ['error', ...markupSinks] } }
]
