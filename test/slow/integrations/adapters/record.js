// Runs the scenarios on one framework, and sends their transcripts to the parent process. Each
// framework has a process of its own, because Hono's server replaces the global Request and Response.
const { once } = require('node:events');
const { describeApp } = require('./app');
const { Client } = require('./client');
const { scenariosFor, SET_UPS } = require('./scenarios');
const { createTranscript } = require('./transcript');
const { World } = require('./world');

const DEADLINE = 10_000;

async function play(scenario, setUp, { server, world }) {
  const { steps, see, note } = createTranscript(setUp);
  const client = () => new Client(server, world);
  const troubles = [];
  const onTrouble = (error) => troubles.push(error?.stack ?? String(error));
  const events = ['uncaughtException', 'unhandledRejection'];
  const onWarning = (warning) => {
    const isExpected = scenario.warnings?.includes(warning.code);
    if (/jwtgate|MaxListeners/i.test(warning.name) && !isExpected) onTrouble(warning);
  };
  for (const event of events) process.on(event, onTrouble);
  process.on('warning', onWarning);
  world.reset();
  let timer;
  const deadline = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`Stuck after step ${steps.length}.`)), DEADLINE);
  });
  const running = scenario.run({ see, note, world, client, ada: client() });
  await Promise.race([running, deadline]).catch(onTrouble);
  clearTimeout(timer);
  server.closeAllConnections();
  for (const event of events) process.off(event, onTrouble);
  process.off('warning', onWarning);
  return { steps, troubles };
}

async function record(target) {
  const { serve } = await import(`./frameworks/${target.framework}.mjs`);
  const transcripts = {};
  for (const [name, setUp] of Object.entries(SET_UPS)) {
    const scenarios = scenariosFor(target, name);
    if (scenarios.length === 0) continue;
    const world = new World();
    const app = describeApp(world, setUp);
    const server = await serve(app, { ...target, ...setUp });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    transcripts[name] = {};
    for (const scenario of scenarios) {
      transcripts[name][scenario.name] = await play(scenario, setUp, { server, world });
    }
    server.close();
  }
  return transcripts;
}

record(JSON.parse(process.argv[2])).then((transcripts) => {
  process.send(transcripts, () => process.exit());
});
