// What the routes are made from.
import type { ClaimsOfLogin, Guard, Sessions } from 'jwtgate';
import type { Tables, User } from './data/tables';
import type { SiteClaims } from './sessions';

export interface Mail {
  to: string;
  text: string;
  link: string;
}

export interface Settings {
  key: string;
  tables: Tables;
  /** The start of each e-mailed link. Never take it from the Host header, which the client chooses. */
  url: string;
  sendMail: (mail: Mail) => void;
}

export interface Site extends Settings {
  sessions: Sessions<User, SiteClaims>;
  guard: Guard<ClaimsOfLogin<SiteClaims>>;
}
