const { chromium } = require('playwright-core');
const { findProgram } = require('../../support/installed');

const FLAGS = [
  'disable-gpu',
  'no-first-run',
  'disable-quic',
  'disable-background-networking',
  'disable-component-update',
  'disable-sync',
];

/** Runs Chromium for a `describe`. Gives a function that opens a page in a profile of its own. */
function useChromium(...ownFlags) {
  let browser;
  beforeAll(async () => {
    const args = [...FLAGS, ...ownFlags].map((flag) => `--${flag}`);
    browser = await chromium.launch({
      executablePath: findProgram('chromium'),
      args,
      // People's browsers have this cache, so Back must be safe with it.
      ignoreDefaultArgs: ['--disable-back-forward-cache'],
    });
  }, 90_000);
  afterEach(() => Promise.all(browser.contexts().map((context) => context.close())));
  afterAll(() => browser.close());
  return async (options) => (await browser.newContext(options)).newPage();
}

module.exports = { useChromium };
