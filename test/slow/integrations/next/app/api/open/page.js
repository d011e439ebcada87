// The test adds this page to the example. It has the example's action, on a path that the proxy skips.
import { createElement } from 'react';
import { addNote } from '@/app/notes/actions';

export default function Open() {
  return createElement('form', { action: addNote });
}
