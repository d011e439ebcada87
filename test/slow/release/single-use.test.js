// What works once must work once in all, and not once for each build.
const { BASE, dpopClient } = require('../../binding/clients');
const { guarded } = require('../../support/http');
const { secret } = require('../../support/keys');
const { describeWithRelease } = require('../support/release');
const { testClock } = require('../../support/tokens');
const { bothDirections, bySecret } = require('./deploy');
const { describeEachSharedStore } = require('./shared-stores');

const CLAIMS = { sub: 'Zoë 🔑', next: ['/a', null] };
const INVALID = { code: 'one_time_token_invalid' };

function oneTimeTokens(builds, shareStore) {
  async function deploy() {
    const [clock, connect] = [testClock(), await shareStore()];
    const at = (build, purpose = 'reset') =>
      build
        .require('jwtgate')
        .createOneTimeTokens({ purpose, store: connect(build), now: clock.now });
    return { clock, first: at(builds[0]), second: at(builds[1]), other: at(builds[1], 'invite') };
  }

  test('a one-time token opens whole, for its purpose alone, and once', async () => {
    const { first, second, other } = await deploy();
    const token = await first.issue(CLAIMS);
    await expect(other.redeem(token)).rejects.toMatchObject(INVALID);
    expect([await second.peek(token), await second.redeem(token)]).toEqual([CLAIMS, CLAIMS]);
    await expect(first.redeem(token)).rejects.toMatchObject(INVALID);
  });

  test('of two builds that redeem a token at once, one wins', async () => {
    const { first, second } = await deploy();
    const token = await first.issue(CLAIMS);
    const outcomes = await Promise.allSettled([first.redeem(token), second.redeem(token)]);
    expect(outcomes.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
  });

  test("a one-time token ends on time, and with the other's revokeAll", async () => {
    const { clock, first, second } = await deploy();
    const [expiring, revoked] = [await first.issue({ sub: 'ada' }), await first.issue(CLAIMS)];
    await second.revokeAll(CLAIMS.sub);
    await expect(first.peek(revoked)).rejects.toMatchObject(INVALID);
    clock.advance(899);
    expect(await second.peek(expiring)).toEqual({ sub: 'ada' });
    clock.advance(1);
    await expect(second.peek(expiring)).rejects.toMatchObject(INVALID);
  });
}

function dpopProofs(builds, shareStore) {
  test("a DPoP proof with the other's nonce passes, and is used up for both", async () => {
    const connect = await shareStore();
    const [first, second] = builds.map((build) => {
      const dpop = { baseUrl: BASE, nonceKey: secret, store: connect(build) };
      return guarded(build.require('jwtgate').jwtMiddleware({ ...bySecret, dpop }));
    });
    const client = dpopClient();
    const { headers } = await client.get(first).expect(401, /nonce_required/);
    const proof = client.proof({ nonce: headers['dpop-nonce'] });
    await client.get(second, proof).expect(200);
    await client.get(first, proof).expect(401, /proof_invalid/);
  });
}

describeWithRelease('what works once', (release) => {
  if (!release.isAtLeast('0.2.0')) return;
  describeEachSharedStore(release, (shareStore, { hasOnce }) => {
    describe.each(bothDirections(release))('%s', (_, ...builds) => {
      oneTimeTokens(builds, shareStore);
      if (hasOnce) dpopProofs(builds, shareStore);
    });
  });
});
