import Link from 'next/link'

export default function Front() {
  return <Link href="/about">About</Link>
}
