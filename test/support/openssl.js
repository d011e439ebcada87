const { execFileSync } = require('node:child_process');
const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { pem } = require('./keys');
const { scratchFolder } = require('./scratch');

/** The output of an openssl command, in which KEY stands for a file with the private key. */
function openssl(command, privateKey, input) {
  const cwd = scratchFolder();
  if (privateKey) writeFileSync(join(cwd, 'KEY'), pem(privateKey));
  if (input) writeFileSync(join(cwd, 'INPUT'), input);
  return execFileSync('openssl', command.split(' '), { cwd, stdio: 'pipe' });
}

const certificateOf = (privateKey) =>
  openssl('req -x509 -subj /CN=test -key KEY', privateKey).toString();

module.exports = { certificateOf, openssl };
