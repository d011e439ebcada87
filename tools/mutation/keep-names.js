// A plugin for Stryker, whose switch around a function takes away the name that a computed key
// gives it. `awaitAs` in logins/own-revocations.ts depends on that name, with no mutant active too.
const shouldIgnore = (path) =>
  path.isArrowFunctionExpression() && path.parent.computed && path.key === 'value'
    ? 'A mutant would take away the name of this function.'
    : undefined;

exports.strykerPlugins = [{ kind: 'Ignore', name: 'keep-names', value: { shouldIgnore } }];
