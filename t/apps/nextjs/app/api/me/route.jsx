export function GET(request) {
  return Response.json({ name: request.cookies.get('who')?.value ?? request.headers.get('x-user') })
}
