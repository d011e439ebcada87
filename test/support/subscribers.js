const channels = require('node:diagnostics_channel');

/**
 * Ends, after each test, the subscriptions that the manual's code made in it. Channels belong to
 * the process, so a subscriber would stay for the other files that the worker runs.
 */
function unsubscribeAfterEach() {
  let subscribe;
  beforeEach(() => void (subscribe = jest.spyOn(channels, 'subscribe')));
  afterEach(() => subscribe.mock.calls.forEach((call) => channels.unsubscribe(...call)));
}

module.exports = { unsubscribeAfterEach };
