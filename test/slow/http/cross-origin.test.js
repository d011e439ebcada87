const express = require('express');
const helmet = require('helmet');
const { fromCookie, jwtMiddleware } = require('jwtgate');
const { listen } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { craft, jwt } = require('../../support/tokens');
const { useChromium } = require('../support/chromium');

const token = craft({ exp: 4e9 });
const guard = jwtMiddleware({
  ...jwt,
  extractor: fromCookie('t'),
  errorHandler: (error, req, res) => res.status(error.status).type('text').send(error.detail),
});

describeWith('chromium', 'our own form behind helmet, on plain HTTP', () => {
  // Chromium sends Sec-Fetch-Site to localhost, as it does over HTTPS, but not to another name.
  const newPage = useChromium('host-resolver-rules=MAP app.test 127.0.0.1, MAP * ~NOTFOUND');

  async function submitForm(options) {
    // Left on, this directive sends the form to https://, where nothing listens.
    const contentSecurityPolicy = { directives: { upgradeInsecureRequests: null } };
    const app = express()
      .use(helmet({ contentSecurityPolicy, ...options }))
      .get('/', (req, res) =>
        res.cookie('t', token).send('<form method="post" action="/save"><button>Save</button>'),
      )
      .post('/save', guard, (req, res) => res.send('saved'));
    const page = await newPage();
    await page.goto(`http://app.test:${(await listen(app)).port}/`);
    await page.getByRole('button').click();
    await page.waitForURL('**/save');
    return page.locator('body').innerText();
  }

  test('is refused with a cure, and the cure works', async () => {
    const detail = await submitForm({});
    const [, policy] = /helmet\(\{ referrerPolicy: \{ policy: '(.+?)' \} \}\)/.exec(detail);
    expect(await submitForm({ referrerPolicy: { policy } })).toBe('saved');
  }, 90_000);
});
