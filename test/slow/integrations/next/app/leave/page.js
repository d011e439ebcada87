// The test adds this page to the example. After its action, Next.js itself requests the next page.
import { redirect } from 'next/navigation';
import { createElement } from 'react';

async function leave() {
  'use server';
  redirect('/notes');
}

export default function Leave() {
  return createElement('form', { action: leave }, createElement('button', null, 'Leave'));
}
