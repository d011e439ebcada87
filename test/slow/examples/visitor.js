const { URI } = require('otpauth');
const { eventually } = require('../../support/http');
const { startExample } = require('../support/programs');

const PHONE = { viewport: { width: 375, height: 667 }, isMobile: true, hasTouch: true };

const press = (page, name) => page.getByRole('button', { name }).click();

async function shows(page, id, text) {
  const part = page.locator(`#${id}:visible`);
  // Well under a minute, after which the page asks the server anyway and so mends itself.
  await part.waitFor({ timeout: 20_000 });
  await eventually(async () => expect((await part.allInnerTexts()).join()).toMatch(text));
}

/** Whether the browser will keep each of its cookies when it closes. */
const lasting = async (page) => (await page.context().cookies()).map(({ expires }) => expires > 0);

/** Playwright's `goBack` waits for a load, which a page from the back/forward cache never has. */
async function goBack(page, url) {
  const browser = await page.context().newCDPSession(page);
  const { entries, currentIndex } = await browser.send('Page.getNavigationHistory');
  await browser.send('Page.navigateToHistoryEntry', { entryId: entries[currentIndex - 1].id });
  await eventually(async () =>
    expect(await page.evaluate('[location.href, document.readyState]')).toEqual([url, 'complete']),
  );
}

/** Where a pointer must be to press the button. */
async function placeOf(page, name) {
  const button = page.getByRole('button', { name });
  await button.scrollIntoViewIfNeeded();
  const { x, y, width, height } = await button.boundingBox();
  return [x + width / 2, y + height / 2];
}

async function enterPassword(page, password = 'user-demo', name = 'user') {
  await page.getByLabel('Email').fill(`${name}@example.com`);
  await page.getByLabel('Password', { exact: true }).fill(password);
  await press(page, 'Log in');
}

async function enterCode(page, code) {
  await page.getByLabel('Code').fill(code);
  await Promise.all([page.waitForEvent('load'), press(page, 'Go on')]);
}

async function startTwoFactor() {
  const { url, output } = await startExample('two-factor/server.ts');
  return { url, totp: URI.parse(/otpauth:\S+/.exec(output)[0]) };
}

module.exports = {
  enterCode,
  enterPassword,
  goBack,
  lasting,
  PHONE,
  placeOf,
  press,
  shows,
  startTwoFactor,
};
