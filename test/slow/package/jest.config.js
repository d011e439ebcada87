// These checks install the package from the outside, so they need the npm registry.
module.exports = { maxWorkers: '100%', testTimeout: 600_000, transform: {} };
