// Runs the server module named on the command line, but on loopback and on a port that the kernel picks. Left alone,
// the suite's server offers its working folder on every interface.
import { Server } from 'node:net'

const listen = Server.prototype.listen
Server.prototype.listen = function () {
  return Reflect.apply(listen, this, [0, '127.0.0.1'])
}
await import(process.argv[2])
