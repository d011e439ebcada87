import type { IncomingMessage } from 'node:http';
import { ConfigError } from '../base/errors';
import { NO_RESPONSE, type Exchange, type Handler } from '../http/exchange';
import {
  CALL_STEPS,
  checkForCaller,
  createHandler,
  forwardedSteps,
  MIDDLEWARE_STEPS,
  SOCKET_STEPS,
} from './check-request';
import { noteGivenToken, recordCall, type Pass } from './context';
import type { GuardSettings } from './settings';

/** A guard, before it is joined to any framework. */
export interface GuardCore {
  settings: GuardSettings;
  handle: Handler;
  /** For middleware that the app calls with no response. It checks as `verifyRequest` does. */
  handleWithoutResponse: Handler;
  handleSocket: Handler;
  /** For the request that a reverse proxy describes. It never answers, except to refuse. */
  handleForwarded: Handler;
  serveMetadata: Handler;
  verifyRequest: (exchange: Exchange) => Promise<Pass>;
  verifyToken: (token: unknown, request: IncomingMessage) => Promise<Pass>;
}

function withoutMetadata(): never {
  throw new ConfigError('guard.metadata needs the option `resource`.');
}

/** The metadata document needs no token, since the guard's own challenges point clients to it. */
function servingMetadata({ metadata }: GuardSettings, check: Handler): Handler {
  if (!metadata) return check;
  return (exchange) => (metadata.isAskedFor(exchange.request) ? metadata.serve : check)(exchange);
}

export function createGuardCore(settings: GuardSettings): GuardCore {
  let calls = 0;
  return {
    settings,
    handle: servingMetadata(settings, createHandler(settings, MIDDLEWARE_STEPS)),
    handleWithoutResponse: servingMetadata(settings, createHandler(settings, CALL_STEPS)),
    handleSocket: createHandler(settings, SOCKET_STEPS),
    handleForwarded: createHandler(settings, forwardedSteps(settings)),
    serveMetadata: settings.metadata?.serve ?? withoutMetadata,
    async verifyRequest(exchange) {
      const call = ++calls;
      let pass: Pass | undefined;
      try {
        return (pass = await checkForCaller(settings, exchange));
      } finally {
        recordCall(exchange, settings, call, pass);
      }
    },
    async verifyToken(token, request) {
      const pass = await checkForCaller(settings, { request, outgoing: NO_RESPONSE, token });
      noteGivenToken(request, pass.verified);
      return pass;
    },
  };
}
