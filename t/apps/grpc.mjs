// A gRPC client and server from @grpc/grpc-js, through the recipe of docs/grpc.md. The global timeouts are cut to a
// second, so that a quiet stream outlives them soon. The service Plain takes a route without the recipe's keys.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import fs from 'node:fs'
import path from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'

import { startCrema } from './rig/crema.mjs'
import { requirePackage, root, until } from './rig/site.mjs'

/** @typedef {import('./rig/site.mjs').Site} Site */

const grpc = requirePackage('@grpc/grpc-js')
const QUIET_MILLISECONDS = 3500
const MEBIBYTE = Buffer.alloc(2 ** 20)
const LONG_STREAM_MEBIBYTES = 130

/** @param {Buffer} message */
const asItIs = (message) => message

/** Messages are plain bytes, so there is no .proto file. @param {string} name */
function describeService(name) {
  /** @param {string} method @param {boolean} requestStream @param {boolean} responseStream */
  const describe = (method, requestStream, responseStream) => ({
    path: `/shop.${name}/${method}`,
    requestStream,
    responseStream,
    requestSerialize: asItIs,
    requestDeserialize: asItIs,
    responseSerialize: asItIs,
    responseDeserialize: asItIs,
  })
  return {
    ask: describe('Ask', false, false),
    watch: describe('Watch', false, true),
    upload: describe('Upload', true, false),
    chat: describe('Chat', true, true),
  }
}

/** What the server's calls of Watch have seen. */
const watches = { begun: 0, cancelled: 0 }

/** @type {Record<string, (call: any, answer?: any) => unknown>} */
const handlers = {
  ask(call, answer) {
    const trailers = new grpc.Metadata()
    trailers.set('asked-by', call.metadata.get('user')[0] ?? '')
    trailers.set('bytes-bin', Buffer.from([0, 255]))
    if (call.request.length) answer(null, call.request, trailers)
    else answer({ code: grpc.status.NOT_FOUND, details: 'no such café', metadata: trailers })
  },
  // The request lists what to do: a word is sent back, "pause" is a silence, "hang" an endless one, and "fail" an error.
  async watch(call) {
    watches.begun++
    for (const step of String(call.request).split(' ')) {
      if (step === 'hang') return call.on('cancelled', () => watches.cancelled++)
      if (step === 'fail') return call.emit('error', { code: grpc.status.ABORTED, details: 'sold out' })
      if (step === 'pause') await sleep(QUIET_MILLISECONDS)
      else call.write(Buffer.from(step))
    }
    return call.end()
  },
  upload(call, answer) {
    let size = 0
    call.on('data', (/** @type {Buffer} */ message) => (size += message.length))
    call.on('end', () => answer(null, Buffer.from(String(size))))
  },
  chat(call) {
    call.on('data', (/** @type {Buffer} */ message) => call.write(message))
    call.on('end', () => call.end())
  },
}

/** @param {Site} site @returns {Promise<number>} its port */
function startServer(site) {
  const server = new grpc.Server()
  for (const name of ['Orders', 'Plain']) server.addService(describeService(name), handlers)
  site.atEnd(() => server.forceShutdown())
  return promisify(server.bindAsync.bind(server))('127.0.0.1:0', grpc.ServerCredentials.createInsecure())
}

/** The keys of the recipe's route, but for its origin. */
function recipe() {
  const page = fs.readFileSync(path.join(root, 'docs/grpc.md'), 'utf8')
  const lines = page.match(/- origin: rpc\n([^`]*)```/)?.[1] ?? assert.fail('docs/grpc.md has no route to rpc')
  return lines.trim().split(/\n */).join(', ')
}

/** All that a call with a stream of responses brings. @param {any} call */
async function outcomeOf(call) {
  /** @type {string[]} */
  const messages = []
  call.on('data', (/** @type {Buffer} */ message) => messages.push(String(message)))
  call.on('error', () => {})
  const [status] = await Promise.all(['status', 'end'].map((event) => new Promise((resolve) => call.on(event, resolve))))
  return { messages, code: grpc.status[status.code] }
}

/** @param {any} client @param {string} text */
function ask(client, text) {
  const metadata = new grpc.Metadata()
  metadata.set('user', 'alice')
  return new Promise((resolve) => {
    let answer = ''
    const call = client.ask(Buffer.from(text), metadata, (/** @type {unknown} */ _, /** @type {Buffer} */ message) => (answer = String(message)))
    call.on('status', (/** @type {object} */ status) => resolve({ answer, ...status }))
  })
}

/** @param {any} client @returns {Promise<string>} the size that the server counted, or the error */
function uploadLongStream(client) {
  return new Promise((resolve) => {
    const call = client.upload((/** @type {Error | null} */ error, /** @type {Buffer} */ size) => resolve(String(error ?? size)))
    for (let count = 0; count < LONG_STREAM_MEBIBYTES; count++) call.write(MEBIBYTE)
    call.end()
  })
}

/** Both sides stay silent for a while, with both directions open. @param {any} client */
async function chatWithPause(client) {
  const call = client.chat()
  const outcome = outcomeOf(call)
  call.write(Buffer.from('one'))
  await once(call, 'data')
  await sleep(QUIET_MILLISECONDS)
  call.end(Buffer.from('two'))
  return outcome
}

/** Silent before the head, between messages, and in both directions. @param {any} client */
function quietStreams(client) {
  const watch = (/** @type {string} */ steps) => outcomeOf(client.watch(Buffer.from(steps)))
  return Promise.all([watch('pause one two'), watch('one pause two'), chatWithPause(client)])
}

/** @param {Site} site */
export default async function (site) {
  const port = await startServer(site)
  const crema = await startCrema(site, port, `path: /shop.Orders/, ${recipe()}`, {
    origin: 'protocol: http2, timeouts: {first_byte: 1s, between_bytes: 1s}',
    yaml: '  - {origin: app}\ntimeouts: {stalled: 1s, idle: 1s}',
  })
  /** @param {string} name @param {number} to @param {unknown} credentials */
  const connect = (name, to, credentials) => {
    const Client = grpc.makeGenericClientConstructor(describeService(name), name)
    const options = { 'grpc.ssl_target_name_override': 'localhost', 'grpc.enable_http_proxy': 0 }
    const client = new Client(`127.0.0.1:${to}`, credentials, options)
    site.atEnd(() => client.close())
    return client
  }
  const orders = connect('Orders', crema.tlsPort, grpc.credentials.createSsl(fs.readFileSync(crema.certificate)))
  const clearText = connect('Orders', crema.plainPort, grpc.credentials.createInsecure())
  const plain = connect('Plain', crema.plainPort, grpc.credentials.createInsecure())

  await site.check('a unary call has its metadata and trailers, with and without TLS', async () => {
    for (const client of [orders, clearText]) {
      const { answer, code, metadata } = await ask(client, 'hello')
      assert.deepEqual([answer, code], ['hello', grpc.status.OK])
      assert.deepEqual([metadata.get('asked-by'), metadata.get('bytes-bin')], [['alice'], [Buffer.from([0, 255])]])
    }
  })
  await site.check('an error keeps its code and text, before any message and after some', async () => {
    const { code, details, metadata } = await ask(orders, '')
    assert.deepEqual([code, details, metadata.get('asked-by')], [grpc.status.NOT_FOUND, 'no such café', ['alice']])
    assert.deepEqual(await outcomeOf(orders.watch(Buffer.from('one two fail'))), { messages: ['one', 'two'], code: 'ABORTED' })
  })
  await site.check('a cancelled call ends at the server, even before its head', async () => {
    const begun = watches.begun
    const call = orders.watch(Buffer.from('hang'))
    const outcome = outcomeOf(call)
    await until('the call to begin', () => watches.begun > begun)
    call.cancel()
    assert.equal((await outcome).code, 'CANCELLED')
    await until('the server to hear of it', () => watches.cancelled === 1, 10)
  })
  await site.check('quiet streams outlive the timeouts, which cut them on another route', async () => {
    const [lifted, cut] = await Promise.all([quietStreams(orders), quietStreams(plain)])
    for (const outcome of lifted) assert.deepEqual(outcome, { messages: ['one', 'two'], code: 'OK' })
    for (const outcome of cut) assert.notEqual(outcome.code, 'OK')
    site.report(`without the recipe, quiet streams end with ${cut.map((outcome) => outcome.code).join(', ')}`)
  })
  await site.check(`a client stream of ${LONG_STREAM_MEBIBYTES} MiB passes, which another route refuses`, async () => {
    assert.equal(await uploadLongStream(orders), String(LONG_STREAM_MEBIBYTES * MEBIBYTE.length))
    const refusal = await uploadLongStream(plain)
    assert.match(refusal, /413/)
    site.report(`without the recipe, the long stream ends with ${refusal}`)
  })
  site.report(`@grpc/grpc-js ${requirePackage('@grpc/grpc-js/package.json').version}`)
}
