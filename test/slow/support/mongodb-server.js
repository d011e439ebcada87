const { mkdtempSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { findProgram } = require('../../support/installed');
const { freePort } = require('./redis-server');
const { startProcess } = require('./server-process');
const { load } = require('./sql-drivers');

/** Runs a MongoDB of our own on a free loopback port. `command` runs an admin command on it. */
async function startMongod(...flags) {
  const [port, folder] = [await freePort(), mkdtempSync(join(tmpdir(), 'jwtgate-mongodb-'))];
  const args = [
    ...['--port', port, '--bind_ip', '127.0.0.1', '--nounixsocket', '--dbpath', folder],
    ...['--setParameter', 'diagnosticDataCollectionEnabled=false', ...flags],
  ];
  const readyText = /Waiting for connections/;
  const host = `127.0.0.1:${port}`;
  async function command(document) {
    const client = new (load('mongodb').MongoClient)(`mongodb://${host}/?directConnection=true`);
    return client
      .db('admin')
      .command(document)
      .finally(() => client.close());
  }
  const server = await startProcess(findProgram('mongod'), args, { folder, readyText });
  return { ...server, port, host, folder, command, url: `mongodb://${host}/app` };
}

/** Runs a replica set of so many members. Resolves once it has a primary. */
async function startReplicaSet(size = 1, ...flags) {
  const members = [];
  while (members.length < size) members.push(await startMongod('--replSet', 'set', ...flags));
  const config = { _id: 'set', members: members.map(({ host }, _id) => ({ _id, host })) };
  await members[0].command({
    replSetInitiate: {
      ...config,
      settings: { heartbeatIntervalMillis: 500, chainingAllowed: false },
    },
  });
  const hellos = () => Promise.all(members.map(({ command }) => command({ hello: 1 })));
  async function primary() {
    for (; ; await sleep(50)) {
      const all = await hellos();
      const index = all.findIndex(({ isWritablePrimary }) => isWritablePrimary);
      if (index >= 0 && all.filter(({ secondary }) => secondary).length === size - 1) {
        return members[index];
      }
    }
  }
  // Asks for an election until enough members can vote. Left alone, they would wait ten seconds.
  while (!(await members[0].command({ replSetStepUp: 1 }).catch(() => false))) await sleep(50);
  await primary();
  return {
    members,
    primary,
    url: `mongodb://${members.map(({ host }) => host)}/app?replicaSet=set`,
    remove: () => Promise.all(members.map((member) => member.remove())),
  };
}

const driver = (name, lack) => ({
  lack,
  connect: ({ url }, options) => new (load(name).MongoClient)(url, options).db(),
  close: (database) => database.client.close(),
});

const isBefore24 = parseInt(process.versions.node) < 24;

/** Each gives what `mongoStore` takes, and has not connected yet. */
const MONGODB_CLIENTS = {
  'mongodb 6': driver('mongodb6'),
  'mongodb 7': driver('mongodb'),
  'mongodb 8': driver(
    'mongodb8',
    isBefore24 ? { advice: 'needs Node 24', isOfThisNode: true } : undefined,
  ),
  Mongoose: {
    connect: ({ url }, options) => load('mongoose').createConnection(url, options),
    close: (connection) => connection.close(),
  },
};

module.exports = { MONGODB_CLIENTS, startMongod, startReplicaSet };
