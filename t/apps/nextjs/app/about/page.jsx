import { draftMode } from 'next/headers'

export default async function About() {
  return <h1>{(await draftMode()).isEnabled ? 'Unpublished words' : 'About this site'}</h1>
}
