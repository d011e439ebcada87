// Writes a TypeScript program that uses everything in one of a release's API reports.
//
// The program restates the report in a namespace, with each mention of a public type pointing at
// today's. So a type is compared one level deep, and what it mentions is compared in its own turn.
// That lets a union or a `Guard` grow without failing every type that mentions it.
const ts = require('typescript');
const { readReport } = require('./reports');

/** Programs only hand these to us, so they may accept more. So may `…Options` and unions. */
const ONLY_PASSED_IN = new Set([
  ...['TokenRules', 'SignOverrides', 'KeyDescription', 'KeyGetter', 'Jwk'],
  ...['JsonCodec', 'StandardSchema', 'RedisClient', 'SqliteDatabase', 'Params'],
  ...['WithSecretOrKey', 'WithSecretOrKeyProvider'],
]);
/** Programs only get these from us, so they may gain members. Any other type goes both ways. */
const ONLY_HANDED_OUT = new Set([
  ...['Guard', 'Sessions', 'JwtError', 'ConfigError', 'RemoteKeys', 'LoginInfo'],
  ...['SessionResponse', 'VerifiedToken', 'DebugEvent', 'TestIssuer', 'StoreCheck'],
  ...['VerifiedUser', 'LoginEvent', 'OneTimeTokens', 'McpAuthInfo', 'DpopToken'],
  ...['SkippableMiddleware', 'UnauthorizedError', 'Strategy'],
]);

const PRELUDE = `
declare function some<T>(): T;
interface Sample { sample: string }
// TypeScript lets a method's parameters change either way, and a plain function's only one way.
type Strict<T> = T extends (...parameters: infer P) => infer R ? (...parameters: P) => R : T;`;

const parse = (text) => ts.createSourceFile('report.ts', text, ts.ScriptTarget.Latest, true);
const declaredBy = (statement) => statement.declarationList?.declarations[0] ?? statement;
const nameOf = (statement) => declaredBy(statement).name.text;
const angled = (types) => (types.length > 0 ? `<${types.join(', ')}>` : '');
const assignable = (from, to) => `some<${from}>() satisfies ${to};`;
const sampleFor = ({ constraint }) => (constraint ? `${constraint.getText()} & Sample` : 'Sample');

/** One entry point's report: its imports, its declarations, and the name that each is exported as. */
function openReport(release, entryPoint) {
  const [imports, declarations, exportedAs] = [[], [], new Map()];
  for (const statement of parse(readReport(release, entryPoint)).statements) {
    const text = statement.getText();
    if (ts.isImportDeclaration(statement)) imports.push(text);
    else if (ts.isExportDeclaration(statement)) {
      for (const { propertyName, name } of statement.exportClause.elements)
        exportedAs.set(propertyName.text, name.text);
    } else {
      declarations.push(text.replace(/^export /, ''));
      if (text.startsWith('export ')) exportedAs.set(nameOf(statement), nameOf(statement));
    }
  }
  return { imports, exportedAs, file: parse(declarations.join('\n')) };
}

/** A checker for the report, which knows the members that an interface inherits. */
function checkerFor(file) {
  const options = { strict: true, types: [], lib: ['lib.es5.d.ts'] };
  const host = ts.createCompilerHost(options);
  const readLibrary = host.getSourceFile;
  host.getSourceFile = (name, ...rest) =>
    name === file.fileName ? file : readLibrary(name, ...rest);
  return ts.createProgram([file.fileName], options, host).getTypeChecker();
}

/** One statement to a line, so that the line of an error says what broke. */
function generateProgram(release, entryPoint) {
  const { imports, exportedAs, file } = openReport(release, entryPoint);
  const main = openReport(release, 'jwtgate');
  const checker = checkerFor(file);
  const declarationOf = (report, name) =>
    report.statements.find((statement) => nameOf(statement) === name)?.getText();

  /** A report repeats the main entry point's types that it mentions, and may reuse other names. */
  function todaysNameOf(name) {
    if (exportedAs.has(name)) return `entry.${exportedAs.get(name)}`;
    const isMains = declarationOf(file, name) === declarationOf(main.file, name);
    return isMains && main.exportedAs.has(name) ? `main.${name}` : undefined;
  }

  /** A node's text, in which public types are today's. What an interface extends is left alone. */
  function restate(node, otherTypesIn = '') {
    if (ts.isHeritageClause(node)) return node.getText();
    const isMention = ts.isTypeReferenceNode(node.parent) || ts.isTypeQueryNode(node.parent);
    if (ts.isIdentifier(node) && isMention && declarationOf(file, node.text)) {
      return todaysNameOf(node.text) ?? otherTypesIn + node.text;
    }
    let [text, position] = ['', node.getStart()];
    node.forEachChild((child) => {
      text += file.text.slice(position, child.getStart()) + restate(child, otherTypesIn);
      position = child.end;
    });
    return text + file.text.slice(position, node.end);
  }
  const typeText = (node) => restate(node, 'Released.').replace(/\s+/g, ' ');
  const membersOf = (node) => checker.getTypeAtLocation(node).getNonNullableType().getProperties();
  const isOptional = ({ flags }) => Boolean(flags & ts.SymbolFlags.Optional);

  /** Options are spelled out, because only a literal is checked for members that are unknown. */
  function argumentFor({ type, dotDotDotToken }, wantsOptional) {
    const value = `some<${typeText(type)}>()`;
    const isOptions = /^(\w+Options|\w+Overrides|Params)\b/.test(type.getText());
    if (!isOptions || checker.getTypeAtLocation(type).getNonNullableType().isUnion())
      return (dotDotDotToken ? '...' : '') + value;
    const members = membersOf(type).filter((member) => wantsOptional || !isOptional(member));
    return `{ ${members.map(({ name }) => `${name}: ${value}.${name}`).join(', ')} }`;
  }

  /** Calls with everything, with and without type arguments, and then with as little as possible. */
  function calls(callee, { parameters, type, typeParameters = [] }) {
    function call(isFull, typeArguments = '') {
      const list = parameters
        .filter(({ questionToken }) => isFull || !questionToken)
        .map((parameter) => argumentFor(parameter, isFull));
      const hasValues = list.some((argument) => argument.includes('some<'));
      const bindings = typeParameters.map((parameter) => {
        const name = parameter.name.text;
        const isMentioned = parameters.some((one) => one.getText().split(/\W/).includes(name));
        const fallback = parameter.default ? typeText(parameter.default) : 'unknown';
        const isKnown = typeArguments || (isMentioned && (parameter.default ? isFull : hasValues));
        return `type ${name} = ${isKnown ? sampleFor(parameter) : fallback}; `;
      });
      const result = `const result = ${callee}${typeArguments}(${list.join(', ')});`;
      return `{ ${bindings.join('')}${result} result satisfies ${type ? typeText(type) : 'object'}; }`;
    }
    const explicit = angled(typeParameters.map(({ name }) => name.text));
    return [call(true, explicit), call(true), call(false)];
  }

  function stillAccepts(node, released, current) {
    const members = ts.isTypeAliasDeclaration(node) ? [] : membersOf(node);
    const isPlainFunction = node.type && ts.isFunctionTypeNode(node.type);
    return [
      assignable(`Released.${released}`, `Strict<${current}>`),
      ...(isPlainFunction ? [] : [assignable(`WithAppRequest.${released}`, current)]),
      ...members.map(({ name }) =>
        assignable(`Released.${released}['${name}']`, `Strict<${current}['${name}']>`),
      ),
    ];
  }

  function stillGives(node, released, current) {
    if (ts.isTypeAliasDeclaration(node))
      return [assignable(current, `Strict<Released.${released}>`)];
    const value = `some<${current}>()`;
    return [
      ...node.members.filter(ts.isCallSignatureDeclaration).flatMap((call) => calls(value, call)),
      ...membersOf(node).flatMap((member) => {
        const { name, declarations, flags } = member;
        if (!(flags & ts.SymbolFlags.Method)) {
          return assignable(`${current}['${name}']`, `Released.${released}['${name}']`);
        }
        const callee = `${value}.${name}${isOptional(member) ? '!' : ''}`;
        return declarations.flatMap((overload) => calls(callee, overload));
      }),
    ];
  }

  function usesOfType(node, current) {
    const { name, type, typeParameters = [] } = node;
    const isUnion = ts.isTypeAliasDeclaration(node) && checker.getTypeAtLocation(type).isUnion();
    const isOnlyPassedIn =
      isUnion || name.text.endsWith('Options') || ONLY_PASSED_IN.has(name.text);
    const withoutDefaults = typeParameters.filter((parameter) => !parameter.default);
    return [typeParameters, withoutDefaults].flatMap((given) => {
      const typeArguments = angled(given.map(sampleFor));
      const types = [name.text + typeArguments, current + typeArguments];
      // Methods mention the type's own parameters by name.
      const bindings = typeParameters.map((parameter) => {
        const bound = given.includes(parameter)
          ? sampleFor(parameter)
          : typeText(parameter.default);
        return `type ${parameter.name.text} = ${bound}; `;
      });
      return [
        ...(ONLY_HANDED_OUT.has(name.text) ? [] : stillAccepts(node, ...types)),
        ...(isOnlyPassedIn ? [] : stillGives(node, ...types)),
      ].map((use) => `{ ${bindings.join('')}${use} }`);
    });
  }

  function usesOf(node, current) {
    if (ts.isFunctionDeclaration(node)) return calls(current, node);
    if (ts.isVariableDeclaration(node)) return [`${current} satisfies ${typeText(node.type)};`];
    const constructors = node.members?.filter(ts.isConstructorDeclaration) ?? [];
    return [
      ...constructors.flatMap((constructor) => calls(`new ${current}`, constructor)),
      ...usesOfType(node, current),
    ];
  }

  const restated = file.statements.map((statement) => restate(statement)).join('\n');
  const uses = file.statements
    .filter((statement) => exportedAs.has(nameOf(statement)))
    .flatMap((statement) => usesOf(declaredBy(statement), todaysNameOf(nameOf(statement))));
  return [
    ...imports,
    `import * as entry from '${entryPoint}';`,
    "import * as main from 'jwtgate';",
    PRELUDE,
    `declare namespace Released {\n${restated}\n}`,
    // Callbacks may annotate `req` with their framework's type.
    "type AppRequest = import('node:http').IncomingMessage & Sample;",
    `declare namespace WithAppRequest {\n${restated.replaceAll('IncomingMessage', 'AppRequest')}\n}`,
    ...new Set(uses),
  ].join('\n');
}

module.exports = { generateProgram };
