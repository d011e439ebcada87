// Writes the generated regions of a reference page, from the doc comments.
const { existsSync, readFileSync } = require('node:fs');
const { join, posix } = require('node:path');
const { anchorOf, headingsOf } = require('../markdown');
const { docCommentOf } = require('./doc-comment');
const { documented, fullestOverload } = require('./public-api');
const { createTypeWriter } = require('./type-text');

const REGION =
  /^(<!-- (about|options of|members of) ([\w.]+)(?: beyond (\w+))? -->\n).*?^(?=<!-- end -->)/gms;

const paragraphs = (parts) => parts.flat().filter(Boolean).join('\n\n');
const code = (text) => `\`${text}\``;
const oneLine = (text) => text.replace(/\s*\n\s*/g, ' ');

/** `{ kind, name, beyond, page, anchor }` for each region. `anchor` is of the heading above it. */
function regionsOf(page, text) {
  return [...text.matchAll(REGION)].map(({ 2: kind, 3: name, 4: beyond, index }) => {
    const headings = headingsOf(text.slice(0, index));
    return { kind, name, beyond, page, anchor: headings.length > 1 ? headings.at(-1).anchor : '' };
  });
}

/** Gives `fill(page, text)`. `regions` are those of all pages, and `report` hears of each problem. */
function createFiller({ root, api, regions, report }) {
  const homeOf = (name) =>
    regions.find((region) => region.name === name && region.kind !== 'options of');
  // A private type may have the name of a public one.
  const isDocumented = (name, declaration) =>
    homeOf(name) && api.describe(name).declarations.includes(declaration);
  const types = createTypeWriter(api, isDocumented);

  function link(from, text, page, anchor) {
    const path = page === from && anchor ? '' : posix.relative(posix.dirname(from), page);
    return `[${text}](${path}${anchor ? `#${anchor}` : ''})`;
  }

  function nameLink(from, name) {
    const home = homeOf(name);
    return home ? link(from, code(name), home.page, home.anchor) : code(name);
  }

  /** A type in a code span can hold no link, so the links follow it. */
  function withLinks(from, type) {
    const names = new Set(type.match(/\b[A-Z]\w+/g));
    const known = [...names].filter(homeOf);
    if (known[0] === type) return nameLink(from, type);
    const links = known.map((name) => nameLink(from, name)).join(', ');
    return links ? `${code(type)} (see ${links})` : code(type);
  }

  function seeLink(from, target, name) {
    const [page, anchor] = target.split('#');
    const file = join(root, page);
    const headings = existsSync(file) ? headingsOf(readFileSync(file, 'utf8')) : [];
    const heading = anchor ? headings.find((one) => one.anchor === anchor) : headings[0];
    if (!heading) report(`The comment of ${name} points to ${target}, which does not exist.`);
    return link(from, heading?.title ?? target, page, anchor);
  }

  function commentText(page, name, declaration) {
    const { text, tags } = docCommentOf(declaration);
    if (!text) report(`${name} has no doc comment.`);
    const see = (tags.see ?? []).map((target) => seeLink(page, target, name));
    return paragraphs([
      text.replace(/\{@link\s+([\w.]+)\}/g, (tag, linked) => nameLink(page, linked)),
      tags.example ?? [],
      see.length > 0 && `See ${see.join(' and ')}.`,
    ]);
  }

  /** The line with a function's signature, or with any other thing's type. */
  function definitionOf(page, name, declarations) {
    const [overload, [first]] = [fullestOverload(declarations), declarations];
    if (overload) return `- Call: ${withLinks(page, types.signatureOf(name, overload))}`;
    const type = first.questionToken ? types.definedTypeOf([first]) : types.typeOf(first);
    return `- Type: ${withLinks(page, type)}`;
  }

  function about({ page, name }) {
    const { declarations, entry } = api.describe(name);
    const facts = [
      entry && `- Import from: ${code(entry)}`,
      declarations[0].type && definitionOf(page, name, declarations),
    ];
    const comment = commentText(page, name, documented(declarations));
    return paragraphs([facts.filter(Boolean).join('\n'), comment]);
  }

  /** Whether another type on the page has a member of the same name, and so the same anchor. */
  function sharesNames(page, owner) {
    const own = api.membersOf(owner).map(({ name }) => name);
    return regions
      .filter((one) => one.page === page && one.kind === 'members of' && one.name !== owner)
      .some((one) => api.membersOf(one.name).some(({ name }) => own.includes(name)));
  }

  function members({ page, name: owner }) {
    const prefix = sharesNames(page, owner) ? `${owner}.` : '';
    return api
      .membersOf(owner)
      .map(({ name, declarations }) =>
        paragraphs([
          `### ${prefix}${name}`,
          definitionOf(page, name, declarations) +
            (declarations[0].questionToken ? '\n- Optional' : ''),
          commentText(page, `${owner}.${name}`, documented(declarations)),
        ]),
      );
  }

  /** Gives "Required", with any condition, or the default. */
  function needOf(owner, { name, declarations, isOptional }) {
    const tags = Object.assign({}, ...declarations.map((one) => docCommentOf(one).tags));
    if (tags.defaultValue) return `Default: ${oneLine(tags.defaultValue[0])}`;
    if (isOptional && !tags.required) {
      report(`The option ${name} of ${owner} has neither @defaultValue nor @required.`);
    }
    return `Required ${oneLine(tags.required?.[0] ?? '')}`.trim();
  }

  function options({ page, name: owner, beyond }) {
    const shared = beyond ? api.optionsOf(beyond) : [];
    const isShared = ({ name, declarations }) =>
      shared.some((one) => one.name === name && one.declarations[0] === declarations[0]);
    const all = api.optionsOf(owner).map((option) => ({ ...option, need: needOf(owner, option) }));
    // A nested option stays behind the option that holds it.
    const holderOf = ({ name }) => all.find((one) => one.name === name.split('.')[0]);
    const rankOf = (option) => (holderOf(option).need.startsWith('Required') ? 0 : 1);
    const own = all.filter((one) => !isShared(one)).sort((a, b) => rankOf(a) - rankOf(b));

    const indexOf = (listed, at) =>
      listed
        .filter((option) => option === holderOf(option))
        .map(({ name }) => link(page, code(name), at, anchorOf(name)))
        .join(',\n');
    const sharedAt = regions.find(({ kind, name }) => kind === 'options of' && name === beyond);
    return [
      own.length > 8 && indexOf(own, page),
      sharedAt &&
        `These options are the same as for ${nameLink(page, beyond)}:\n` +
          `${indexOf(all.filter(isShared), sharedAt.page)}.`,
      ...own.map(({ name, declarations, need }) =>
        paragraphs([
          `### ${name}`,
          `- Type: ${withLinks(page, types.definedTypeOf(declarations))}\n- ${need}`,
          commentText(page, `The option ${name} of ${owner}`, documented(declarations)),
        ]),
      ),
    ];
  }

  const writers = { about, 'options of': options, 'members of': members };
  return (page, text) =>
    text.replace(REGION, (region, opening, kind, name, beyond) => {
      if (region.includes('<!-- ', opening.length)) {
        // Filling this region would overwrite the hand-written text up to the next region's end.
        report(`${page} lacks the <!-- end --> of "${kind} ${name}".`);
        return region;
      }
      const written = paragraphs([writers[kind]({ page, name, beyond })]);
      if (!written) report(`${page} has nothing to show for "${kind} ${name}".`);
      return `${opening}\n${written}\n\n`;
    });
}

module.exports = { createFiller, regionsOf };
