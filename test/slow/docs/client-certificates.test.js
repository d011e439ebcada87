// Runs the guide's nginx configuration in front of the guide's guard.
const express = require('express');
const { createTestIssuer } = require('jwtgate/testing');
const { identity, overTls } = require('../../binding/clients');
const { blocksOf, runBlock } = require('../../support/docs');
const { listen } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { withNginx } = require('../support/nginx');

const PAGE = 'docs/guides/client-certificates.md';
const PRINTED_APP = 'http://127.0.0.1:3000';

describeWith('openssl', 'the guide to client certificates', () => {
  describeWith('nginx', 'behind its nginx block', () => {
    test("a bound token needs the handshake's certificate, whatever header is sent", async () => {
      const issuer = createTestIssuer({
        issuer: 'https://id.example.com',
        audience: 'https://api.example.com',
      });
      jest.spyOn(global, 'fetch').mockImplementation(issuer.fetch);
      const app = runBlock(PAGE, '## Behind a reverse proxy', express());
      app.use((req, res) => res.end());
      const token = await issuer.certificateToken(identity('ada').cert);

      // Only the app's address differs from the page: the app listens on a free port here.
      const [printed] = blocksOf(PAGE, 'nginx');
      expect(printed).toContain(PRINTED_APP);
      const server = printed.replace(PRINTED_APP, (await listen(app)).url);
      const pem = identity('server').key + identity('server').cert;

      await withNginx({ server, pem }, async (url) => {
        const sendAs = (name) => overTls(url, name).auth(token, { type: 'bearer' });
        await sendAs('ada').expect(200);
        for (const name of ['bob', undefined]) {
          await sendAs(name)
            .set('Client-Cert', encodeURIComponent(identity('ada').cert))
            .expect(401, /proof_invalid/);
        }
      });
    });
  });
});
