// Writes a type as a reader of the reference needs it: without the source's private aliases.
const ts = require('typescript');

const { SyntaxKind } = ts;

/** `isDocumented` says whether the reference explains a type, which then keeps its name. */
function createTypeWriter(api, isDocumented) {
  const declarationOf = ({ typeName }) =>
    api.resolve(api.checker.getSymbolAtLocation(typeName)).declarations[0];
  const isFunction = (text) => /^\((?:[^()]|\([^()]*\))*\) =>/.test(text);
  const grouped = (text) => (isFunction(text) ? `(${text})` : text);
  const union = (parts) => {
    const distinct = [...new Set(parts)];
    return distinct.length === 1 ? distinct[0] : distinct.map(grouped).join(' | ');
  };
  const listOf = (parts) => (parts.length > 1 ? `(${union(parts)})[]` : `${grouped(parts[0])}[]`);
  const write = (node, given) => union(partsOf(node, given));

  function parameterText(node, given) {
    const name = `${node.dotDotDotToken ? '...' : ''}${node.name.getText()}`;
    const mark = node.questionToken || node.initializer ? '?' : '';
    // The options have a section of their own.
    if (name === 'options') return name + mark;
    const type = node.type
      ? write(node.type, given)
      : api.checker.typeToString(api.checker.getTypeAtLocation(node));
    return `${name}${mark}: ${type}`;
  }

  const parametersText = (nodes, given) =>
    `(${nodes.map((node) => parameterText(node, given)).join(', ')})`;

  const arrowText = (parameters, result, given) =>
    `${parametersText(parameters, given)} => ${write(result, given)}`;

  /** `given` holds the parts of each type argument of the alias that is being written out. */
  function referenceParts(node, given) {
    const [name, declaration] = [node.typeName.getText(), declarationOf(node)];
    const { typeArguments = [] } = node;
    if (ts.isTypeParameterDeclaration(declaration)) {
      const fallback = declaration.default;
      const isNamed =
        fallback &&
        (ts.isTypeReferenceNode(fallback) || fallback.kind === SyntaxKind.ObjectKeyword);
      return given.get(name) ?? (isNamed ? partsOf(fallback, given) : [name]);
    }
    if (!api.isOwn(declaration) || name === 'MaybePromise') {
      const written = typeArguments.map((argument) => write(argument, given)).join(', ');
      return [written ? `${name}<${written}>` : name];
    }
    if (name === 'Callback') {
      const [{ elements }, result] = typeArguments;
      return [`${parametersText(elements, given)} => MaybePromise<${write(result, given)}>`];
    }
    const keepsName = !ts.isTypeAliasDeclaration(declaration) || name.endsWith('Options');
    if (keepsName || isDocumented(name, declaration)) return [name];
    const bound = typeArguments.map((argument, index) => [
      declaration.typeParameters[index].name.text,
      partsOf(argument, given),
    ]);
    return partsOf(declaration.type, new Map(bound));
  }

  /** The members of a union, or the one part of any other type. */
  function partsOf(node, given = new Map()) {
    switch (node.kind) {
      case SyntaxKind.UnionType:
        return node.types.flatMap((type) => partsOf(type, given));
      case SyntaxKind.TypeReference:
        return referenceParts(node, given);
      // Shows the type that an app without `customClaims` gets.
      case SyntaxKind.ConditionalType:
        return partsOf(node.falseType, given);
      case SyntaxKind.ArrayType:
        return [listOf(partsOf(node.elementType, given))];
      case SyntaxKind.ParenthesizedType:
        return partsOf(node.type, given);
      case SyntaxKind.FunctionType:
        return [arrowText(node.parameters, node.type, given)];
      case SyntaxKind.TypeLiteral:
        return [`{ ${node.members.map((member) => memberText(member, given)).join('; ')} }`];
      case SyntaxKind.TypeOperator:
        return node.operator === SyntaxKind.ReadonlyKeyword
          ? partsOf(node.type, given)
          : computedParts(node);
      case SyntaxKind.IndexedAccessType: {
        const holder = api.checker.getTypeAtLocation(node.objectType);
        const property = holder.getProperty(node.indexType.literal?.text ?? '');
        return property ? declaredParts(property.declarations[0], given) : computedParts(node);
      }
      default:
        return computedParts(node);
    }
  }

  function computedParts(node) {
    const type = api.checker.getTypeAtLocation(node);
    const isSeveral = type.isUnion() && node.kind !== SyntaxKind.BooleanKeyword;
    return (isSeveral ? type.types : [type]).map((one) =>
      api.checker.typeToString(one).replaceAll('"', "'"),
    );
  }

  function memberText(member, given) {
    if (ts.isIndexSignatureDeclaration(member)) return '…';
    const mark = member.questionToken ? '?' : '';
    return `${member.name.getText()}${mark}: ${union(declaredParts(member, given))}`;
  }

  function declaredParts(declaration, given = new Map()) {
    const { parameters, type } = declaration;
    if (parameters) return [arrowText(parameters, type, given)];
    return type ? partsOf(type, given) : computedParts(declaration);
  }

  return {
    /** The type of a property, an alias or a constant. */
    typeOf: (declaration) => union(declaredParts(declaration)),
    /** The type of an option or a member. The page says apart whether it may be `undefined`. */
    definedTypeOf: (declarations) =>
      union(declarations.flatMap((one) => declaredParts(one)).filter((one) => one !== 'undefined')),
    signatureOf: (name, { parameters, type }) =>
      `${name}${parametersText(parameters, new Map())}${type ? `: ${write(type)}` : ''}`,
  };
}

module.exports = { createTypeWriter };
