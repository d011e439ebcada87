let loaded;

/**
 * A second copy of today's source that shares nothing with the first, as in another process. Copies
 * find each other through registered symbols, so this one gets symbols of its own.
 */
function loadOtherProcess() {
  if (loaded) return loaded;
  const registered = Symbol.for;
  Symbol.for = (name) => registered(name.startsWith('jwtgate.') ? `other ${name}` : name);
  try {
    jest.isolateModules(() => {
      loaded = { jwtgate: require('jwtgate'), toFetch: require('jwtgate/fetch').toFetch };
    });
  } finally {
    Symbol.for = registered;
  }
  return loaded;
}

module.exports = { loadOtherProcess };
