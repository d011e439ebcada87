// A store that fails, a key that changes, and tokens that turn up where they should not.
const { randomUUID } = require('node:crypto');
const { hold } = require('../violation');

function changeKey({ deployment, logins }, { except: keepsOld }) {
  const key = randomUUID();
  deployment.keys = keepsOld ? [key, ...deployment.keys].slice(0, 8) : [key];
  deployment.deploy();
  if (keepsOld) return;
  for (const login of logins.values()) {
    login.current.clear();
    if (deployment.isBoundToKey(login.app)) Object.assign(login, { state: 'ended', lostKey: true });
  }
}

function breakStore({ deployment }, { number, except: hasEffect }) {
  deployment.failAfter(number, hasEffect);
}

function copyTokens({ thieves }, { client }) {
  if (client.sid) thieves.push(client.copy());
}

async function useCopy(model, { number, index }) {
  const thief = model.thieves[number % model.thieves.length];
  if (!thief) return;
  for (const client of model.clients) if (client.sid === thief.sid) client.isHonest = false;
  await model.act('visit', { client: thief, index, fate: 'arrives' });
}

async function tryOtherApp({ deployment, reach }, { client, index }) {
  const visitor = client.copy(client.app === 'shop' ? 'admin' : 'shop');
  if (!visitor.refresh) return;
  for (const path of ['/', '/refresh']) {
    const plan = { app: visitor.app, kind: visitor.kind, index, path };
    const { status } = await deployment.send(plan, visitor.credentials());
    hold(status !== 200, 'nobody is taken for a user of another app', { path });
  }
  reach('the other app refused');
}

module.exports = { breakStore, changeKey, copyTokens, tryOtherApp, useCopy };
