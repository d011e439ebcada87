import { reasonOf } from '../../base/warnings';
import type { evaluatorFor } from './clients';
import type { ReadScripts } from './scripts';

type Read = (scripts: ReadScripts, key: string, values: string[]) => Promise<unknown>;

/** As Redis words it up to 7.0, and after. */
const DENIED = /can't (run this command|access at least one)|ACL failure/;

/** Reads from a primary only, in whichever way this server and its ACL allow. */
export function readerFor(evaluate: ReturnType<typeof evaluatorFor>): Read {
  let mayProbe = true;
  return async ({ probing, flagged }, key, values) => {
    if (!mayProbe) return evaluate(flagged, key, values);
    try {
      return await evaluate(probing, key, values);
    } catch (denial) {
      if (!DENIED.test(reasonOf(denial))) throw denial;
      const answer = await evaluate(flagged, key, values).catch((error: unknown) => {
        if (!reasonOf(error).includes('compiling script')) throw error;
        throw new Error('the user may not run HDEL, by which Redis 6 tells a replica. Allow it');
      });
      mayProbe = false;
      return answer;
    }
  };
}
