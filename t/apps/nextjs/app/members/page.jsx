// A static page, so Next.js says that shared caches may keep it for a year. Only the middleware guards it.
export default function Members() {
  return <h1>For members only</h1>
}
