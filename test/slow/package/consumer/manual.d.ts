// What the code blocks of the manual take for granted.
/// <reference types="passport" />
declare const app: import('express').Express;
declare const handler: import('express').RequestHandler;
declare const users: {
  check(
    email: string,
    password: string,
  ): Promise<{ id: string; scope: string; emailVerified: boolean } | undefined>;
  find(
    id: string | undefined,
  ): Promise<{ id: string; name: string; emailVerified: boolean } | undefined>;
  findByEmail(email: string): Promise<{ id: string; email: string } | undefined>;
  findOrCreate(providerId: string): Promise<{ id: string }>;
  rolesOf(id: string): Promise<string[]>;
  checkCode(id: string, code: string): Promise<boolean>;
  setPassword(id: string, password: string): Promise<void>;
};
declare const members: {
  roleOf(org: string, userId: string): Promise<'admin' | 'member' | undefined>;
  setRole(org: string, userId: string, role: 'admin' | 'member'): Promise<void>;
};
declare const oldTokens: {
  find(
    token: string,
  ): Promise<{ userId: string; expiresAt: Date; movedTo: string | null } | undefined>;
  move(token: string, newToken: string): Promise<string | undefined>;
};
declare const apiKeys: {
  add(key: { id: string; hash: string; userId: string; scope: string }): Promise<void>;
  find(hash: string): Promise<{ id: string; userId: string; scope: string } | undefined>;
  remove(userId: string, id: string): Promise<void>;
};
declare const logouts: {
  add(name: string, time: number): Promise<void>;
  latest(names: string[]): Promise<number>;
};
declare function readSigningKeys(): Promise<string[]>;
declare const store: import('jwtgate').SessionStore;
declare const sessions: import('jwtgate').Sessions<{ id: string }>;
// A guide's first block defines these two, and its later blocks go in the same file.
declare const guard: import('express').RequestHandler;
declare function catching(
  handler: import('express').RequestHandler,
): import('express').RequestHandler;
declare function sendMail(to: string, link: string): Promise<void>;
declare const db: { findPublicKey(id: string | undefined): Promise<string | undefined> };
declare const kms: { sign(data: Buffer): Promise<Buffer> };
declare function createApp(guard: import('express').RequestHandler): import('express').Express;
declare function createMyStore(): import('jwtgate').SessionStore;
declare function test(name: string, run: () => Promise<void>): void;
