// How jwtgate's routes read a request's body, beside the parsers that some frameworks run first.
const is = require('./expected');

const { RIGHT, refused } = is;
const BAD_BODY = refused(400, 'request_malformed');
const LIMIT = 16 * 1024;

function ofSize(bytes) {
  return {
    ...RIGHT,
    padding: 'a'.repeat(bytes - JSON.stringify({ ...RIGHT, padding: '' }).length),
  };
}

module.exports = [
  ...[false, true].map((isChunked) => ({
    name: `a body ${isChunked ? 'in chunks' : 'with a length'} may have 16 KiB`,
    async run({ see, note, ada, world }) {
      see(await ada.ask('POST /login', { json: ofSize(LIMIT + 1), isChunked }), is.TOO_LARGE);
      see(await ada.ask('POST /login', { form: ofSize(2 * LIMIT), isChunked }), is.TOO_LARGE);
      see(
        await ada.ask('POST /phone/refresh', { json: ofSize(2 * LIMIT), isChunked }),
        is.TOO_LARGE,
      );
      note('calls of auth', world.callsOf('auth').length, 0);
      see(await ada.ask('POST /login', { json: ofSize(LIMIT), isChunked }), is.LOGGED_IN);
    },
  })),
  {
    name: 'credentials must be text, and be there once',
    async run({ see, note, ada, world }) {
      see(await ada.ask('POST /login', { json: { email: 'ada' } }), BAD_BODY);
      see(await ada.ask('POST /login', { json: { ...RIGHT, email: { $ne: '' } } }), BAD_BODY);
      see(await ada.ask('POST /login', { json: [RIGHT] }), BAD_BODY);
      see(await ada.ask('POST /login', { form: 'email=a&email=b&password=right' }), BAD_BODY);
      see(await ada.ask('POST /login'), BAD_BODY);
      note('calls of auth', world.callsOf('auth').length, 0);
    },
  },
  {
    name: 'broken JSON is a 400',
    async run({ see, ada }) {
      see(await ada.ask('POST /login', { body: '{"email":', type: 'application/json' }), BAD_BODY);
    },
  },
  {
    name: 'a refresh by cookie takes an empty body that is labelled as JSON',
    async run({ see, ada }) {
      await ada.logIn();
      see(await ada.ask('POST /refresh', { type: 'application/json' }), is.LOGGED_IN);
    },
  },
  ...['text/plain', 'application/xml'].map((type) => ({
    name: `credentials that are labelled as ${type} are a 415`,
    async run({ see, ada }) {
      see(
        await ada.ask('POST /login', { body: JSON.stringify(RIGHT), type }),
        refused(415, 'media_type_unsupported'),
      );
    },
  })),
];
