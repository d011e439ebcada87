// Chromium for node:test. support/chromium.js is tied to Jest's hooks.
const { chromium } = require('playwright-core');
const { findProgram, lackOf } = require('../../../support/installed');

const FLAGS = ['--disable-gpu', '--disable-quic'];

/** The `skip` option of a test that needs Chromium and this version of Node, such as `'22.16'`. */
function skipWithout(node) {
  const isOlder = process.versions.node.localeCompare(node, 'en', { numeric: true }) < 0;
  if (isOlder) return `needs Node ${node}`;
  return process.env.NO_SKIPS !== 'true' && lackOf('chromium')?.advice;
}

/** Runs Chromium until the test ends. Gives a function that opens a tab in a profile of its own. */
async function startChromium(t, baseURL) {
  const browser = await chromium.launch({ executablePath: findProgram('chromium'), args: FLAGS });
  t.after(() => browser.close());
  return async (t, options) => {
    const context = await browser.newContext({ baseURL, ...options });
    t.after(() => context.close());
    return context.newPage();
  };
}

/** The path and the query that a tab shows. */
const placeOf = (page) => page.url().slice(new URL(page.url()).origin.length);

/** The cookies of a tab's profile, as a Cookie header. */
async function cookiesOf(page) {
  const cookies = await page.context().cookies();
  return cookies
    .map(({ name, value }) => `${name}=${value}`)
    .sort()
    .join('; ');
}

/** Presses a button, and waits for the page that it loads. */
async function submit(page, name) {
  await Promise.all([page.waitForEvent('load'), page.getByRole('button', { name }).click()]);
}

async function logIn(page, email, password) {
  await page.fill('[name=email]', email);
  await page.fill('[name=password]', password);
  await submit(page, 'Log in');
}

/** `[status, body]` of a `fetch` by the tab's own script. Of a refusal, the body is its code. */
function fetchIn(page, path, method = 'GET') {
  return page.evaluate(
    async ([path, method]) => {
      const response = await fetch(path, { method });
      const body = await response.json();
      return [response.status, body.error ?? body];
    },
    [path, method],
  );
}

module.exports = { cookiesOf, fetchIn, logIn, placeOf, skipWithout, startChromium, submit };
