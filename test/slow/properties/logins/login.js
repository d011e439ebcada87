const { decodeUnverified } = require('jwtgate');
const { GRACE, IDLE } = require('./app');

const claimsIn = (token) => decodeUnverified(token).claims;
const audiencesOf = ({ aud }) => [aud ?? []].flat();

/** What the model knows of one login. All times are in seconds. */
class Login {
  /** 'alive', 'ended', or 'unsure' after a store fault. */
  state = 'alive';
  /** For each replaced refresh token, when its grace began. */
  graceFrom = new Map();
  /** The highest counter of a refresh token that has left the server. */
  newest = 0;
  /** The highest `team` that is sure to be stored. */
  team = 0;
  /** Every access token that has left the server, with its claims. */
  tokens = new Map();
  /** The access tokens that no change can have outdated. */
  current = new Set();
  /** For each `org` that a call may have stored, the `sub` that it was meant for. */
  orgs = new Map();
  /** The `sid_version` of each token with which a change has succeeded. */
  changedFrom = new Set();
  /** During an impersonation: its `sub`, its first `org` and when it `endsAt`. */
  acting;
  /** The `org` of the latest call that began or stopped an impersonation. */
  switchedAt = 0;

  constructor({ user, app, kind, access, clock }, { remember, lifetime }, { maxLifetime }) {
    const [claims, now] = [claimsIn(access), clock.seconds()];
    Object.assign(this, { id: claims.sid, user, app, kind, clock, remember });
    Object.assign(this, { authTime: claims.auth_time, audiences: audiencesOf(claims) });
    Object.assign(this, { activeAt: now, triedAt: now, hasOwnLifetime: Boolean(lifetime) });
    this.endsAt = now + Math.min(lifetime ?? Infinity, maxLifetime ?? Infinity);
    this.orgs.set(0, user);
    this.tokens.set(access, claims);
  }

  get deadline() {
    return Math.min(this.endsAt, this.acting?.endsAt ?? Infinity);
  }

  /** Whether no time limit is near. A store's own clock runs on while the test's stands still. */
  get isActive() {
    const now = this.clock.seconds();
    return now - this.activeAt < IDLE / 2 - GRACE && now < this.deadline - GRACE;
  }

  get isLive() {
    return this.state === 'alive' && this.isActive;
  }

  end(isSure) {
    if (this.state === 'ended') return;
    Object.assign(this, { state: isSure ? 'ended' : 'unsure', endedAt: this.clock.seconds() });
  }

  startGraceBefore(counter) {
    for (let older = 0; older < counter; older++) {
      if (!this.graceFrom.has(older)) this.graceFrom.set(older, this.clock.seconds());
    }
  }
}

module.exports = { audiencesOf, claimsIn, Login };
