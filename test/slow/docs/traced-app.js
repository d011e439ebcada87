// An app under the real OpenTelemetry SDK, whose instrumentation cannot hook Jest's `require`.
// It runs the code that its parent sends, and answers each later message with its spans.
const { once } = require('node:events');
const { context, trace } = require('@opentelemetry/api');
const { AsyncLocalStorageContextManager } = require('@opentelemetry/context-async-hooks');
const { registerInstrumentations } = require('@opentelemetry/instrumentation');
const { ExpressInstrumentation } = require('@opentelemetry/instrumentation-express');
const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http');
const sdk = require('@opentelemetry/sdk-trace');

const exporter = new sdk.InMemorySpanExporter();
const processor = new sdk.SimpleSpanProcessor({ exporter });
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
trace.setGlobalTracerProvider(new sdk.TracerProvider({ spanProcessors: [processor] }));
registerInstrumentations({
  instrumentations: [new HttpInstrumentation(), new ExpressInstrumentation()],
});

const express = require('express');
const jwtgate = require('../../../dist');

const toMilliseconds = ([seconds, nanoseconds]) => seconds * 1000 + nanoseconds / 1e6;

const describeSpan = (span) => ({
  name: span.name,
  id: span.spanContext().spanId,
  trace: span.spanContext().traceId,
  parent: span.parentSpanContext?.spanId,
  start: toMilliseconds(span.startTime),
  end: toMilliseconds(span.endTime),
  status: span.status.code,
  attributes: span.attributes,
});

function createApp({ jwt, keysUrl }) {
  const sessions = jwtgate.createSessions({
    ...jwt,
    store: jwtgate.memoryStore(),
    auth: () => true,
    claims: () => ({ sub: 'ada' }),
  });
  const key = jwtgate.remoteKeys(keysUrl);
  const guard = jwtgate.jwtMiddleware({ key, algorithm: 'ES256', issuer: false, audience: false });
  return express()
    .post('/login', sessions.login)
    .use('/me', sessions.middleware())
    .use('/orders', guard, jwtgate.requireScopes('orders:read'))
    .use((req, res) => res.end());
}

process.on('disconnect', () => process.exit());
process.once('message', async ({ code, ...settings }) => {
  new Function('require', 'exports', code)(require, {});
  const server = createApp(settings).listen(0, '127.0.0.1');
  await once(server, 'listening');
  process.on('message', async () => {
    await processor.forceFlush();
    process.send(exporter.getFinishedSpans().map(describeSpan));
  });
  process.send(`http://127.0.0.1:${server.address().port}`);
});
