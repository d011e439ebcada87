import Link from 'next/link';
import type { ReactNode } from 'react';

export default function Home(): ReactNode {
  return (
    <main>
      <h1>Welcome</h1>
      <Link href="/notes">Your notes</Link>
      <form method="post" action="/api/logout">
        <button>Log out</button>
      </form>
    </main>
  );
}
