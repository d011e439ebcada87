// Actions in which requests with the same tokens are under way at once, on both instances.
const { claimsIn } = require('../login');
const { hold } = require('../violation');

/** The store does not fail during a race, since a fault could not be laid to one request. */
async function racing(model, work) {
  model.isRacing = true;
  await model.deployment.withoutFaults(work);
  model.isRacing = false;
}

/** A refresh that a change has overtaken must not give a token that is outdated already. */
function checkCaughtUp({ outdated }, known) {
  if (known?.plan?.path !== '/refresh' || known.status !== 200) return;
  const token = known.brought.access_token?.value;
  const claims = token && claimsIn(token);
  const isCurrent = token && outdated.against({ token, claims }).length === 0;
  hold(isCurrent, 'an overtaken refresh runs onRefresh again', claims);
}

/**
 * The action `first` stops at its step with the number `step`. Then `second` runs from start to
 * finish on the other instance, and `first` goes on.
 */
function race(model, action) {
  const { client, index, first, second, step } = action;
  const types = [first, second];
  // The app reads the other person's role before it calls `impersonate`, as it does before `start`.
  // No `refreshAll` can cover that, so it is the real user whose role changes.
  const except = action.except && !types.some((type) => /impersonate|switchPerson/.test(type));
  const user = model.logins.get(client.sid)?.user ?? action.user;
  const shared = { ...action, user, except, fate: 'arrives' };
  return racing(model, async () => {
    const { reached, resume } = model.deployment.pauseAfter(step);
    const running = Promise.resolve(model.act(first, shared));
    const isPaused = await Promise.race([reached.then(() => true), running.then(() => false)]);
    if (isPaused) {
      model.reach('a request was overtaken');
      await model.act(second, { ...shared, index: 1 - index });
    }
    resume();
    checkCaughtUp(model, await running);
  });
}

/** Three tabs send the same cookies at once, in an order that is left to the store. */
function openTabs(model, action) {
  const { client, index, second } = action;
  if (client.kind !== 'browser') return undefined;
  const types = ['page', second === 'revokeAll' ? 'update' : second, 'page'];
  const tab = (type, place) =>
    model.act(type, { ...action, index: (index + place) % 2, except: false, fate: 'arrives' });
  model.reach('tabs raced');
  return racing(model, () => Promise.all(types.map(tab)));
}

module.exports = { openTabs, race };
