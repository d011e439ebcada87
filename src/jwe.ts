export { decrypter, encrypter } from './token/encryption';

export type { ContentEncryptionName, KeyManagementName } from './keys/encryption-algorithms';
export type { EncryptionOptions } from './token/encryption';
