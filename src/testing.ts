export { loginAs } from './testing/login-as';
export { storeContract } from './testing/store-contract';
export { createTestIssuer } from './testing/test-issuer';

export type { DpopToken } from './testing/bound-tokens';
export type { StoreCheck } from './testing/store-contract';
export type { TestIssuer, TestIssuerOptions } from './testing/test-issuer';
