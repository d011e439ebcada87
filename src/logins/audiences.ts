import { ConfigError, JwtError } from '../base/errors';
import { quote } from '../base/text';
import { isList, isText, toList, typeName } from '../base/values';
import { warningOnce } from '../base/warnings';
import type { Claims } from '../token/types';

type Aud = Claims['aud'];
type Names = readonly string[];

function namesIn(aud: Aud): Names {
  return toList(aud ?? []);
}

/** The part of `aud` that is allowed, as a string or a list like `aud`. `undefined` if none is. */
function narrow(aud: Aud, allowed: Names): Aud {
  const names = namesIn(aud).filter((name) => allowed.includes(name));
  if (names.length === 0) return undefined;
  return isList(aud) ? names : aud;
}

/** Keeps the tokens of a login to the audiences that it began with. */
export class Audiences {
  readonly #warn = warningOnce('audience_ignored');

  /** `ours` is the option `audience`. */
  constructor(private readonly ours: Names) {}

  /**
   * Gives a new login's `aud` claim and its audiences: all of `audience`, unless `asked` names a
   * part.
   */
  atLogin(asked: Aud): { aud: Aud; audiences: Names } {
    const { ours } = this;
    if (asked === undefined || ours.length === 0) return { aud: asked, audiences: ours };
    if (!namesIn(asked).some(isText)) {
      const detail =
        `The "aud" of the claims is ${typeName(asked)}, and names no audience to log in to. ` +
        'To give every audience, leave "aud" out.';
      throw new JwtError('forbidden', { message: 'This user may not log in here.', detail });
    }
    const aud = narrow(asked, ours);
    if (aud !== undefined) return { aud, audiences: namesIn(aud) };
    // Ignores an `aud` that names no configured audience: the claims may be copied from an ID
    // token.
    if (ours.length > 1) {
      this.#warn(
        `The "aud" of a login's claims names none of ${quote(ours)}, so the login gets them all. ` +
          'Name one of them, or leave "aud" out.',
      );
    }
    return { aud: undefined, audiences: ours };
  }

  /** The `aud` to store at a refresh. `carried` is the one that was stored. */
  atRefresh(asked: Aud, carried: Aud, begunWith: Names): Aud {
    // Also allows a stored `aud` outside `audience`: without that option, the first claims choose
    // it.
    const allowed = [...begunWith, ...namesIn(carried).filter((name) => !this.ours.includes(name))];
    if (allowed.length === 0) return carried;
    const aud = narrow(asked, allowed);
    if (asked === undefined || aud !== undefined) return aud;
    const detail =
      `The "aud" of the next token names none of the login's audiences, ${quote(allowed)}. ` +
      'Only a new login can have another.';
    throw new JwtError('refresh_invalid', { detail });
  }

  /** The `aud` of an impersonation at a refresh, which has no audience that the real user has lost. */
  withinRealUser(acting: Aud, own: Aud): Aud {
    return own === undefined ? acting : this.atRefresh(acting ?? own, own, namesIn(own));
  }

  /** Checks the `aud` that an update or an impersonation asks for, which can only have fewer names. */
  checkNarrows(asked: Aud, carried: Aud, begunWith: Names): void {
    if (asked === undefined && carried === undefined) return;
    const [names, allowed] = [
      namesIn(asked),
      namesIn(this.forToken(carried, begunWith) ?? [...this.ours]),
    ];
    if (names.length > 0 && names.every((name) => allowed.includes(name))) return;
    throw new ConfigError(
      `"aud" can only be narrowed, to one or more of the login's audiences, ${quote(allowed)}. ` +
        'Only a new login can have another.',
    );
  }

  /** The `aud` to sign. With `undefined`, the signer uses the whole `audience` option. */
  forToken(stored: Aud, begunWith: Names): Aud {
    const hasAll = this.ours.every((name) => begunWith.includes(name));
    if (stored === undefined && hasAll) return undefined;
    return narrow(stored ?? [...begunWith], this.ours) ?? stored;
  }
}
