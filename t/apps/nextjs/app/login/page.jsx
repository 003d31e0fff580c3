import { cookies } from 'next/headers'
import { redirect } from 'next/navigation'

async function logIn(form) {
  'use server'
  const jar = await cookies()
  jar.set('who', form.get('name'))
  redirect('/account')
}

export default function Login() {
  return (
    <form action={logIn}>
      <input name="name" />
      <button>Log in</button>
    </form>
  )
}
