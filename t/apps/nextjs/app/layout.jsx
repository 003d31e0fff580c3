export const metadata = { icons: 'data:,' }

export default function Layout({ children }) {
  return (
    <html lang="en">
      <body>
        {children}
        <footer>Release {process.env.RELEASE}</footer>
      </body>
    </html>
  )
}
