export { storeContract } from './session/store-contract';
export { createTestIssuer } from './token/test-issuer';

export type { StoreCheck } from './session/store-contract';
export type { TestIssuer, TestIssuerOptions } from './token/test-issuer';
