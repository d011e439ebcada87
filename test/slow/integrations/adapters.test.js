// One app and one table of scenarios, on every adapter and its real framework. Express must give what
// each scenario states. Every adapter must give what Express gave, but for adapters/differences.js.
const assert = require('node:assert/strict');
const { test } = require('node:test');
const { allowForDifferences } = require('./adapters/differences');
const { scenariosFor, SET_UPS } = require('./adapters/scenarios');
const { ADAPTERS, EXPRESS, recordOn } = require('./adapters/targets');

const numbered = (steps, read) =>
  Object.fromEntries(steps.map((step, index) => [`${index + 1}. ${step.label}`, read(step)]));
const whole = ({ stated, further }) => ({ ...stated, ...further });

function expectAsStated({ steps }) {
  assert.notEqual(steps.length, 0);
  assert.deepEqual(
    numbered(steps, ({ stated }) => stated),
    numbered(steps, ({ expected }) => expected),
  );
}

function expectAsOnExpress({ steps }, onExpress, target, scenario) {
  const labelsOf = (list) => list.map(({ label }) => label);
  assert.deepEqual(labelsOf(steps), labelsOf(onExpress.steps));
  const pairs = steps.map((step, index) => {
    const where = { label: step.label, scenario: scenario.name };
    const reference = whole(onExpress.steps[index]);
    return { ...where, ...allowForDifferences(target, where, reference, whole(step)) };
  });
  assert.deepEqual(
    numbered(pairs, ({ actual }) => actual),
    numbered(pairs, ({ expected }) => expected),
  );
}

async function testTarget(t, target, recording, reference) {
  const [transcripts, onExpress] = await Promise.all([recording, reference]);
  for (const setUp of Object.keys(SET_UPS)) {
    for (const scenario of scenariosFor(target, setUp)) {
      await t.test(`${setUp}: ${scenario.name}`, () => {
        const transcript = transcripts[setUp][scenario.name];
        assert.deepEqual(transcript.troubles, []);
        if (target === EXPRESS || scenario.only) return expectAsStated(transcript);
        expectAsOnExpress(transcript, onExpress[setUp][scenario.name], target, scenario);
      });
    }
  }
}

test('the adapters', { concurrency: 2 }, async (t) => {
  const reference = recordOn(t, EXPRESS);
  await Promise.all([
    t.test(EXPRESS.name, { concurrency: 1 }, (t) => testTarget(t, EXPRESS, reference, reference)),
    ...ADAPTERS.map((target) =>
      t.test(target.name, { concurrency: 1 }, (t) =>
        testTarget(t, target, recordOn(t, target), reference),
      ),
    ),
  ]);
});
