const { readFileSync } = require('node:fs');
const { join } = require('node:path');

const PAGE = readFileSync(join(__dirname, '..', '..', '..', '..', 'docs', 'frameworks.md'), 'utf8');

/** The code blocks of docs/frameworks.md in one language, each with the heading above it. */
function blocksOf(language) {
  return PAGE.split(/^#+ /m).flatMap((section) =>
    [...section.matchAll(/^```(\w+)\n(.*?)^```/gms)]
      .filter((block) => block[1] === language)
      .map((block) => ({ heading: section.split('\n')[0], code: block[2] })),
  );
}

module.exports = { blocksOf };
