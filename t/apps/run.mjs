// Usage: node run.mjs NAME...
// Runs real applications behind crema, one after another. `./dev apps` installs them first, and has the list of names.
//
// NAME.mjs exports a function that takes a `Site`. It starts its application and crema, and then makes its checks:
//
//     export default async function (site) {
//       const port = await freePort()
//       await site.serve(['some-server', `--port=${port}`], port)
//       const crema = await startCrema(site, port, 'preset: django')
//       await site.check('the second request is a hit', async () => { ... })
//     }
import { test } from 'node:test'

import { closeBrowser } from './rig/browser.mjs'
import { Site } from './rig/site.mjs'

for (const name of process.argv.slice(2)) {
  await test(name, async (context) => {
    const site = new Site(name, context)
    try {
      await (await import(`./${name}.mjs`)).default(site)
    } finally {
      await site.end()
    }
  })
}
await closeBrowser()
