import { mergeCookies } from './cookies';
import type { Offer, Outgoing } from './exchange';

/** Gives the cookies to send for these offers. If the client is gone, it confirms none of them. */
export async function confirmOffers(
  offers: readonly Offer[],
  outgoing: Outgoing,
): Promise<string[]> {
  if (outgoing.isClientGone()) return [];
  const confirmed = await Promise.all(offers.map((offer) => offer.confirm()));
  return confirmed.reduce<string[]>(mergeCookies, []);
}
