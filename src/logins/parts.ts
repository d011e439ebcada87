import { createClock } from '../base/clock';
import type { SessionStore } from '../stores/store';
import type { SignerOptions } from '../token/sign/options';
import type { InternalRules, VerifierOptions } from '../token/verify/options';
import { AccessTokens, createTokenReader } from './access-tokens';
import type { Emit } from './events';
import { LoginLifecycle } from './lifecycle';
import type { LoginPolicy } from './policy';
import { Refresher, type RefreshCallbacks, type RefreshParts } from './refresh';
import { LoginRepository } from './repository';
import { Revocations } from './revocations';
import { StoreAccess } from './store-access';

/** What logins need of the options of `createSessions`. */
export interface LoginOptions extends RefreshCallbacks {
  signing: SignerOptions;
  /** The options that verify the tokens that `signing` makes. */
  verifying: VerifierOptions<never> & InternalRules;
  policy: LoginPolicy;
  store: SessionStore;
  emit: Emit | undefined;
  /** Throws if an access token is too large for the way in which it travels. */
  checkFits: (token: string) => void;
}

/** The parts that keep the logins of one `createSessions`. */
export interface LoginParts extends RefreshParts {
  refresher: Refresher;
}

export function createLoginParts(options: LoginOptions): LoginParts {
  const { signing, verifying, policy, emit, onRefresh, onReuse } = options;
  const [store, clock] = [new StoreAccess(options.store), createClock(signing.now)];
  const basics = {
    policy,
    clock,
    emit,
    logins: new LoginRepository(store, clock),
    revocations: new Revocations(store),
    accessTokens: new AccessTokens(signing, options.checkFits),
  };
  const [lifecycle, readToken] = [new LoginLifecycle(basics), createTokenReader(verifying)];
  const parts = { ...basics, lifecycle, readToken, onRefresh, onReuse };
  return { ...parts, refresher: new Refresher(parts) };
}
