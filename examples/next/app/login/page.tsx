import type { ReactNode } from 'react';

interface Props {
  searchParams: Promise<{ next?: string; error?: string }>;
}

export default async function Login({ searchParams }: Props): Promise<ReactNode> {
  const { next = '', error } = await searchParams;
  return (
    <form method="post" action="/api/login">
      <h1>Log in</h1>
      {error && <p role="alert">That did not work. Try again.</p>}
      <input type="hidden" name="next" value={next} />
      <input name="email" type="email" aria-label="E-mail" placeholder="E-mail" required />
      <input
        name="password"
        type="password"
        aria-label="Password"
        placeholder="Password"
        required
      />
      <button>Log in</button>
    </form>
  );
}
