// What the checks share: requests to the app that client.mjs has started.
import assert from 'node:assert/strict';

export const send = (path, init) => fetch(process.env.APP_URL + path, init);
export const bearer = (token) => ({ authorization: `Bearer ${token}` });

export function postJson(path, body) {
  const headers = { 'content-type': 'application/json' };
  return send(path, { method: 'POST', headers, body: JSON.stringify(body) });
}

/** `expected` is the status, and then the user or the error's code. */
export async function expectAnswer(pending, expected) {
  const response = await pending;
  const text = await response.text();
  assert.match(text, /^\{/, `${response.status} ${text}`);
  const { sub, error } = JSON.parse(text);
  assert.equal(`${response.status} ${sub ?? error}`, expected);
  return response;
}

/** The headers of a browser that has taken both cookies from the response. */
export async function browserAfter(pending) {
  const response = await pending;
  assert.equal(response.status, 200);
  const cookies = response.headers.getSetCookie().map((line) => line.split(';')[0]);
  assert.equal(cookies.length, 2);
  return { cookie: cookies.join('; '), origin: process.env.APP_URL };
}
