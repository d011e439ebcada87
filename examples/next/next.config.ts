import type { NextConfig } from 'next';

// jwtgate needs no setting. This one keeps `next dev` from adding files to the example.
export default { agentRules: false } satisfies NextConfig;
