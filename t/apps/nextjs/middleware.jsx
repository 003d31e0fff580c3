export const config = { matcher: '/members' }

export function middleware(request) {
  if (!request.cookies.has('who') && !request.headers.has('authorization')) return new Response('Log in first.', { status: 403 })
}
