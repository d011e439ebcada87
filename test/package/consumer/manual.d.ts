// What the code blocks of the manual take for granted.
/// <reference types="passport" />
declare const app: import('express').Express;
declare const handler: import('express').RequestHandler;
declare const users: {
  check(email: string, password: string): Promise<{ id: string; scope: string } | undefined>;
};
declare const db: { findPublicKey(id: string | undefined): Promise<string | undefined> };
declare const kms: { sign(data: Buffer): Promise<Buffer> };
declare function createApp(guard: import('express').RequestHandler): import('express').Express;
declare function createMyStore(): import('jwtgate').SessionStore;
declare function test(name: string, run: () => Promise<void>): void;
