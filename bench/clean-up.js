const INTERRUPTIONS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'uncaughtException'];

/**
 * Runs `work(own)`, and then ends all that it gave to `own(thing, end)`, the latest first, also after
 * an error or Ctrl-C. `thing` may be a promise, so that a server that is still starting is ended too.
 */
async function withCleanUp(work) {
  const ends = [];
  function own(thing, end) {
    ends.push(() => Promise.resolve(thing).then(end, () => {}));
    return thing;
  }
  let interrupt;
  const interruption = new Promise((resolve, reject) => (interrupt = reject));
  for (const event of INTERRUPTIONS) process.on(event, interrupt);
  try {
    return await Promise.race([work(own), interruption]);
  } finally {
    while (ends.length > 0) await ends.pop()().catch(console.error);
    for (const event of INTERRUPTIONS) process.off(event, interrupt);
  }
}

module.exports = { withCleanUp };
