// A host application with the built plugin: node cluster-host.mjs PORT OPTIONS_AS_JSON
import Fastify from 'fastify';
import lemonadeGateway from '../../dist/index.js';

const [port, options] = process.argv.slice(2);
const app = Fastify({ logger: true });
await app.register(lemonadeGateway, { prefix: '/imap', ...JSON.parse(options) });
await app.listen({ host: '127.0.0.1', port: Number(port) });
process.on('SIGTERM', () => app.close().then(() => process.exit()));
