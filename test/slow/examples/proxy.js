const http = require('node:http');
const { deferred, listen } = require('../../support/http');

/** A network to our site that a test can slow or break. Playwright's routes turn the cache off. */
async function startProxy(siteUrl) {
  const [held, broken] = [new Map(), new Set()];
  const { url } = await listen((req, res) => {
    if (broken.has(req.url)) return res.writeHead(502).end('Bad Gateway');
    const hold = held.get(req.url);
    held.delete(req.url);
    const { method, headers } = req;
    const passOn = async (answer) => {
      hold?.answered.resolve();
      await hold?.released.promise;
      answer.pipe(res.writeHead(answer.statusCode, answer.headers));
    };
    const toSite = http.request(siteUrl + req.url, { method, headers, agent: false }, passOn);
    req.pipe(toSite).on('error', () => res.destroy());
  });
  return {
    url,
    /** Lets the next request for the path through, and keeps its answer back. */
    hold(path) {
      const [answered, released] = [deferred(), deferred()];
      held.set(path, { answered, released });
      return { answered: answered.promise, release: released.resolve };
    },
    cut: (path) => broken.add(path),
    mend: (path) => broken.delete(path),
  };
}

module.exports = { startProxy };
