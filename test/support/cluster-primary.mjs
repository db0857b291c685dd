// Runs two workers of a script, as PM2 does: node cluster-primary.mjs SCRIPT ARGUMENTS…
import cluster from 'node:cluster';

const [exec, ...args] = process.argv.slice(2);
cluster.setupPrimary({ exec, args });
cluster.on('listening', ({ process: { pid } }, { port }) => console.log(`worker ${pid} listens on ${port}`));
cluster.on('exit', ({ process: { pid } }, code) => console.log(`worker ${pid} ended with ${code}`));
const workers = [cluster.fork(), cluster.fork()];
process.on('SIGTERM', () => {
  for (const worker of workers) worker.process.kill('SIGTERM');
});
