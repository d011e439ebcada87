// An ESLint rule for the architecture. The common plugins pass over imports of types.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import typescript from 'typescript';

const SOURCE = join(import.meta.dirname, '..', 'src');

const nameOf = (file) => relative(SOURCE, file).replaceAll(sep, '/');

function importsOf(file, text = readFileSync(file, 'utf8')) {
  return typescript
    .preProcessFile(text, true, true)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName, pos }) => ({
      pos,
      target: `${resolve(dirname(file), fileName.replace(/\.js$/, ''))}.ts`,
    }))
    .filter(({ target }) => existsSync(target));
}

/** The files along some chain of imports from one file to another. */
function chainOf(from, to, seen) {
  if (from === to) return [to];
  if (seen.has(from)) return undefined;
  seen.add(from);
  for (const { target } of importsOf(from)) {
    const rest = chainOf(target, to, seen);
    if (rest) return [from, ...rest];
  }
  return undefined;
}

/** `layers` is a list of rows of folders in `src`, from the top. '.' is `src` itself. A folder stands above its own subfolders. */
export function importOrder(layers) {
  const folderOf = (file) =>
    layers.flat().findLast((folder) => nameOf(file).startsWith(`${folder}/`)) ??
    dirname(nameOf(file));
  const depthOf = (file) => layers.findIndex((row) => row.includes(folderOf(file)));
  const pointsDown = (file, target) =>
    depthOf(target) > depthOf(file) || (depthOf(file) > 0 && folderOf(target) === folderOf(file));

  const create = ({ filename: file, sourceCode, report }) => ({
    Program(node) {
      if (depthOf(file) === -1) return report({ node, message: 'This folder is in no layer.' });
      const seen = new Set();
      for (const { pos, target } of importsOf(file, sourceCode.text)) {
        const loc = sourceCode.getLocFromIndex(pos);
        if (!pointsDown(file, target)) {
          report({ loc, message: `Imports point down only, and ${nameOf(target)} is not below.` });
          continue;
        }
        const circle = chainOf(target, file, seen)?.map(nameOf).join(' > ');
        if (circle) report({ loc, message: `This import closes a circle: ${circle}.` });
      }
    },
  });
  return { meta: { type: 'problem' }, create };
}
