'use client';

import type { ReactNode } from 'react';

// Next.js shows this page when a server action is refused. A reload then leads to the login form.
export default function Failure(): ReactNode {
  return (
    <main>
      <h1>That did not work</h1>
      <button onClick={() => location.reload()}>Reload</button>
    </main>
  );
}
