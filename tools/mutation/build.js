// Builds Stryker's copy of the source.
const { execSync } = require('node:child_process');
const { readFileSync, writeFileSync } = require('node:fs');

// Stryker prints `(list[index] as number)++` without its parentheses, which does not parse.
const FILE = 'src/logins/login-cache.ts';
const BROKEN = /(\w+\[[^\]]+\] as number)(\+\+|--)/g;
writeFileSync(FILE, readFileSync(FILE, 'utf8').replace(BROKEN, '($1)$2'));

execSync('npm run bundle', { stdio: 'inherit' });
