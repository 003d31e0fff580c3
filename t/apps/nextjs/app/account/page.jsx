import { cookies } from 'next/headers'

export default async function Account() {
  return <h1>Hello, {(await cookies()).get('who')?.value ?? 'stranger'}</h1>
}
