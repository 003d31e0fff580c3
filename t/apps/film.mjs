// A film of 200 MB on nginx, watched through a cache of 64 MiB by ffmpeg and Chromium. The origin's cost is what nginx
// logs as sent, which includes what its socket had taken when crema hung up.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import fs from 'node:fs'

import { newVisitor } from './rig/browser.mjs'
import { startCrema } from './rig/crema.mjs'
import { curl } from './rig/curl.mjs'
import { startNginx } from './rig/servers.mjs'
import { until } from './rig/site.mjs'

/** @typedef {import('./rig/site.mjs').Site} Site */
/** @typedef {import('./rig/crema.mjs').Crema} Crema */

const SECONDS = 400
const PLACES = [310, 45]
// A player takes megabytes more than it shows, and how many depends on timing. So the first viewer stays longer at each place.
const [FIRST_STAY, SECOND_STAY] = [12, 1]
const MB = 1e6
const FFMPEG = ['ffmpeg', '-nostdin', '-v', 'error', '-xerror']

/** Two seconds of noise at 4 Mbit/s, over and over. The index is at the end, where a player must seek for it. @param {Site} site */
async function makeFilm(site) {
  const noise = ['-f', 'lavfi', '-i', 'testsrc2=size=640x360:rate=24:duration=2,noise=alls=60:allf=t']
  const constantRate = ['-b:v', '4M', '-minrate', '4M', '-maxrate', '4M', '-bufsize', '1M', '-x264-params', 'nal-hrd=cbr']
  fs.mkdirSync(site.path('www'))
  await site.run([...FFMPEG, ...noise, '-c:v', 'libx264', '-preset', 'ultrafast', '-g', '24', ...constantRate, 'scene.mp4'])
  await site.run([...FFMPEG, '-stream_loop', `${SECONDS / 2 - 1}`, '-i', 'scene.mp4', '-c', 'copy', 'www/film.mp4'])
  const oneFile = ['-hls_time', '4', '-hls_playlist_type', 'vod', '-hls_flags', 'single_file']
  await site.run([...FFMPEG, '-i', 'www/film.mp4', '-c', 'copy', ...oneFile, 'www/stream.m3u8'])
  site.write('www/player.html', '<!doctype html><link rel="icon" href="data:,"><video src="film.mp4" muted preload="metadata"></video>')
  return fs.statSync(site.path('www/film.mp4')).size
}

/** @param {Crema} crema */
const purgeAll = (crema) => fetch(`${crema.admin}/purge`, { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: '{"all": true}' })

/** What the origin has to send for something. @param {Site} site @param {Crema} crema @param {() => Promise<unknown>} action */
async function costOf(site, crema, action) {
  const sent = () => fs.readFileSync(site.path('sent.log'), 'utf8').split('\n').filter(Boolean).map(Number)
  const stats = async () => (await fetch(`${crema.admin}/stats`)).json()
  const [logged, fetched] = [sent().length, (await stats()).fetches]
  await action()
  await until('nginx to log every request', async () => {
    const { fetches, origin_limits: limits } = await stats()
    return limits[0].in_flight === 0 && sent().length - logged >= fetches - fetched
  })
  const sizes = sent().slice(logged)
  const bytes = sizes.reduce((sum, size) => sum + size, 0)
  return { bytes, requests: sizes.length, text: `${(bytes / MB).toFixed(1)} MB in ${sizes.length} requests` }
}

/** The checksums of the first frames at each place. @param {Site} site @param {string} input @param {number} stay */
async function watchInFfmpeg(site, input, stay) {
  const sums = []
  for (const place of PLACES) {
    const said = await site.run([...FFMPEG, '-ss', `${place}`, '-i', input, '-t', `${stay}`, '-f', 'framemd5', '-'])
    sums.push(...said.split('\n').filter((line) => line.startsWith('0,')).slice(0, 20))
  }
  assert.equal(sums.length, 20 * PLACES.length)
  return sums
}

/** Plays the start, and then seeks to each place and plays that. @param {Site} site @param {Crema} crema @param {number} stay */
async function watchInChromium(site, crema, stay) {
  const visitor = await newVisitor(site, crema)
  await visitor.goto('/player.html')
  const outcome = await visitor.locator('video').evaluate(
    async (/** @type {HTMLVideoElement} */ video, { places, seconds }) => {
      /** @param {string} event */
      const next = (event) =>
        new Promise((resolve, reject) => {
          video.addEventListener(event, resolve, { once: true })
          video.onerror = () => reject(new Error(video.error?.message))
        })
      if (video.readyState === 0) await next('loadedmetadata')
      for (const place of places) {
        video.currentTime = place
        await next('seeked')
        await video.play()
        while (video.currentTime < place + seconds) await next('timeupdate')
        video.pause()
      }
      return { seconds: Math.round(video.duration), hasFrames: video.getVideoPlaybackQuality().totalVideoFrames > 0 }
    },
    { places: [0, ...PLACES], seconds: stay }
  )
  await visitor.context().close()
  assert.deepEqual(outcome, { seconds: SECONDS, hasFrames: true })
}

/** @param {Site} site @param {Crema} crema @param {string} name @param {number} size @param {(stay: number) => Promise<unknown>} watch */
function checkSecondViewing(site, crema, name, size, watch) {
  return site.check(`${name} seeks, and a second viewing of those places costs the origin nothing`, async () => {
    await purgeAll(crema)
    const first = await costOf(site, crema, () => watch(FIRST_STAY))
    const second = await costOf(site, crema, () => watch(SECOND_STAY))
    site.report(`${name}: the first viewing cost the origin ${first.text}, and the second ${second.text}`)
    assert.ok(first.bytes > 0 && first.bytes < size / 2, first.text)
    assert.equal(second.requests, 0, second.text)
  })
}

/** @param {string} file */
const checksum = (file) => createHash('md5').update(fs.readFileSync(file)).digest('hex')

/** @param {Site} site @param {Crema} crema */
async function download(site, crema) {
  assert.equal(checksum((await curl(site, crema, '/film.mp4')).file), checksum(site.path('www/film.mp4')))
}

/** @param {Site} site */
export default async function (site) {
  await site.reportVersions('ffmpeg', 'chromium', 'nginx')
  const size = await makeFilm(site)
  site.report(`the film has ${(size / MB).toFixed(1)} MB`)
  const nginx = await startNginx(site, `root ${site.path('www')}; expires 1h; access_log ${site.path('sent.log')} sent;`)
  const crema = await startCrema(site, nginx, 'name: films', { yaml: 'cache: {memory: 64MiB}' })

  for (const [name, file] of [['ffmpeg', 'film.mp4'], ['ffmpeg with byte-range HLS', 'stream.m3u8']]) {
    const expected = await watchInFfmpeg(site, site.path(`www/${file}`), SECOND_STAY)
    await checkSecondViewing(site, crema, name, size, async (stay) => assert.deepEqual(await watchInFfmpeg(site, `${crema.url}/${file}`, stay), expected))
  }
  await checkSecondViewing(site, crema, 'Chromium', size, (stay) => watchInChromium(site, crema, stay))

  await site.check('a download of three times the memory is one request', async () => {
    await purgeAll(crema)
    const cost = await costOf(site, crema, () => download(site, crema))
    assert.deepEqual([cost.requests, cost.bytes], [1, size])
  })
  await crema.stop()

  await site.check('with a disk, a second viewing of the whole film costs the origin nothing', async () => {
    const withDisk = await startCrema(site, nginx, 'name: films', { yaml: `cache: {memory: 64MiB, disk: {path: ${site.path('disk')}, size: 512MiB}}` })
    const first = await costOf(site, withDisk, () => download(site, withDisk))
    await curl(site, withDisk, '/player.html')
    const second = await costOf(site, withDisk, async () => {
      await download(site, withDisk)
      await site.run([...FFMPEG, '-i', `${withDisk.url}/film.mp4`, '-c', 'copy', '-f', 'null', '-'])
      await watchInChromium(site, withDisk, SECOND_STAY)
    })
    site.report(`with a disk: the whole film cost the origin ${first.text}, and then for curl, ffmpeg and Chromium ${second.text}`)
    assert.deepEqual([first.bytes, second.bytes], [size, 0])
  })
}
