// These checks install the package from the outside, so they need the npm registry and take minutes.
module.exports = { testTimeout: 600_000, transform: {} };
