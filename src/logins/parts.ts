import { createClock } from '../base/clock';
import type { SessionStore } from '../stores/store';
import type { SignerOptions } from '../token/sign/options';
import type { CustomClaims } from '../token/verify/custom-claims';
import type { InternalRules, VerifierOptions } from '../token/verify/options';
import { AccessTokens, createTokenReader } from './access-tokens';
import { ClaimsSchema } from './claims-schema';
import type { LoginEvents } from './events';
import { LoginLifecycle } from './lifecycle';
import { LoginEditor } from './login-editor';
import { NextClaims, type OnRefresh } from './next-claims';
import { Outdating } from './outdating';
import type { LoginPolicy } from './policy';
import { Refresher, type OnReuse, type RefreshParts } from './refresh';
import { LoginRepository } from './repository';
import { Revocations } from './revocations';
import { StoreAccess } from './store-access';

/** What logins need of the options of `createSessions`. */
export interface LoginOptions {
  signing: SignerOptions;
  /** The options that verify the tokens that `signing` makes. */
  verifying: VerifierOptions<never> & InternalRules;
  policy: LoginPolicy;
  store: SessionStore;
  events: LoginEvents;
  onRefresh: OnRefresh | undefined;
  onReuse: OnReuse | undefined;
  customClaims: CustomClaims<unknown> | undefined;
  /** Throws if an access token is too large for the way in which it travels. */
  checkFits: (token: string) => void;
}

/** The parts that keep the logins of one `createSessions`. */
export interface LoginParts extends RefreshParts {
  refresher: Refresher;
  editor: LoginEditor;
  outdating: Outdating;
}

export function createLoginParts(options: LoginOptions): LoginParts {
  const { signing, verifying, policy, events, onRefresh, onReuse } = options;
  const [store, clock] = [new StoreAccess(options.store), createClock(signing.now)];
  const accessTokens = new AccessTokens(signing, options.checkFits);
  const basics = {
    policy,
    clock,
    events,
    logins: new LoginRepository(store, clock),
    revocations: new Revocations(store),
    accessTokens,
    schema: new ClaimsSchema(options.customClaims, accessTokens),
  };
  const claimParts = { ...basics, lifecycle: new LoginLifecycle(basics), onRefresh };
  const parts = {
    ...claimParts,
    nextClaims: new NextClaims(claimParts),
    outdating: new Outdating(store, basics),
    readToken: createTokenReader(verifying),
    onReuse,
  };
  return { ...parts, refresher: new Refresher(parts), editor: new LoginEditor(parts) };
}
