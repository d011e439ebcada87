const cors = require('cors');
const express = require('express');
const { createSessions } = require('jwtgate');
const { listen } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { jwt } = require('../../support/tokens');
const { useChromium } = require('../support/chromium');

async function serve(cookies) {
  const errorHandler = (error, req, res) => res.status(401).type('text').send(error.detail);
  const sessions = createSessions({ ...jwt, cookies, errorHandler });
  const app = express()
    .use(cors({ origin: true, credentials: true }))
    .get('/callback', async (req, res) => {
      await sessions.start({ sub: 'ada' }, req, res);
      res.redirect('/me');
    })
    .get('/me', sessions.middleware(), (req, res) => res.send('welcome'));
  return (await listen(app)).port;
}

// Chromium takes each name under localhost for a site of its own, and keeps its Secure cookies.
describeWith('chromium', 'a cookie that the browser holds back is named, with a cure', () => {
  const newPage = useChromium('host-resolver-rules=MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND');

  async function openOtherSite(cookies) {
    const callback = `http://api.shop.localhost:${await serve(cookies)}/callback`;
    const link = `<a href="${callback}">Go on</a>`;
    const { port } = await listen(express().use((req, res) => res.send(link)));
    const page = await newPage();
    await page.goto(`http://provider.localhost:${port}/`);
    return { page, callback };
  }

  async function comeBack(cookies) {
    const { page } = await openOtherSite(cookies);
    await page.getByRole('link').click();
    await page.waitForURL('**/me');
    return page.locator('body').innerText();
  }

  async function fetchAcross(cookies) {
    const { page, callback } = await openOtherSite(cookies);
    const read = async (url) => (await fetch(url, { credentials: 'include' })).text();
    return page.evaluate(read, callback);
  }

  test('SameSite, on the way back from a provider', async () => {
    expect(await comeBack({ sameSite: 'strict' })).toMatch(/SameSite=Strict.*sameSite: 'lax'/);
    expect(await comeBack({ sameSite: 'lax' })).toBe('welcome');
  }, 90_000);

  test("SameSite, in another site's fetch", async () => {
    expect(await fetchAcross(true)).toMatch(/SameSite.*partitioned: true/);
    expect(await fetchAcross({ partitioned: true })).toBe('welcome');
  }, 90_000);

  test('a domain that does not cover the host', async () => {
    expect(await comeBack({ domain: 'front.example.org' })).toMatch(/does not cover this host/);
    expect(await comeBack({ domain: 'shop.localhost' })).toBe('welcome');
  }, 90_000);
});
