// Next.js adds nearly a year of stale-while-revalidate to such a page.
export const revalidate = 3600

export default function News() {
  return <h1>News</h1>
}
