// Express 4 ignores a handler's promise, so a rejection ends the process.
const { parseSync } = require('@swc/core');
const { blocksOf, PAGES } = require('../support/docs');

const MOUNTING = /^(use|all|get|head|post|put|patch|delete|options|param)$/;
const OF_ANOTHER_FRAMEWORK = /from '(fastify|hono|socket\.io)'/;

function nodesIn(value) {
  if (typeof value !== 'object' || value === null) return [];
  return [value, ...Object.values(value).flatMap(nodesIn)];
}

/** Whether the code gives an async function straight to `app.get` or the like. */
function mountsAsyncHandler(code) {
  const nodes = nodesIn(parseSync(code, { syntax: 'typescript', decorators: true }));
  const declared = (name) =>
    nodes.find((node) => node.type === 'FunctionDeclaration' && node.identifier.value === name) ??
    nodes.find((node) => node.type === 'VariableDeclarator' && node.id.value === name)?.init;

  function isAsync(node) {
    if (node?.type === 'Identifier') return isAsync(declared(node.value));
    if (node?.type === 'ArrayExpression') return node.elements.some(isAsync);
    // An argument, an item of a list, parentheses and a cast each hold their value here.
    return node?.expression ? isAsync(node.expression) : node?.async === true;
  }
  return nodes.some(
    (node) =>
      node.type === 'CallExpression' &&
      MOUNTING.test(node.callee.property?.value) &&
      node.arguments.some(isAsync),
  );
}

test.each([
  ["app.get('/', guard, async (req, res) => {})", true],
  ["router.route('/').post((async function (req, res) {}) as RequestHandler)", true],
  ['async function show(req, res) {}; app.use(show)', true],
  ["const show = async () => {}, all = [guard, show]; app.put('/', ...all)", true],
  ["app.get('/', catching(async (req, res) => {}))", false],
  ['app.use(jwtMiddleware({ async key() {} }), handler)', false],
])('%s mounts an async handler: %s', (code, expected) => {
  expect(mountsAsyncHandler(code)).toBe(expected);
});

test('no block of the manual gives Express a bare async handler', () => {
  const blocks = PAGES.flatMap((page) => [...blocksOf(page, 'ts'), ...blocksOf(page, 'js')]);
  const forExpress = blocks.filter((code) => !OF_ANOTHER_FRAMEWORK.test(code));
  expect(forExpress.length).toBeGreaterThan(50);
  expect(forExpress.filter(mountsAsyncHandler)).toEqual([]);
});
