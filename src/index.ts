import type { FastifyPluginAsync } from 'fastify';
import { handleNotFound } from './bindings/http/error-handler.js';
import { LOG_SERIALIZERS } from './bindings/http/log-serializers.js';
import { addBindings } from './bindings/routes.js';
import { givenIn, type OptionsOf, resolveSettings } from './config/schema.js';
import { GATEWAY } from './config/settings.js';
import { openGateway } from './gateway.js';

export { type ErrorCode, GatewayError } from './common/errors.js';
export { ConfigError } from './config/schema.js';

/** The flags of the command, in camel case, less those of the listener. */
export type LemonadeGatewayOptions = OptionsOf<typeof GATEWAY>;

const FASTIFY_OPTIONS = ['prefix', 'logLevel', 'logSerializers'];

/** The whole gateway as a Fastify plugin: `app.register(lemonadeGateway, { prefix: '/imap', imap: 'imaps://…' })`. */
export const lemonadeGateway: FastifyPluginAsync<LemonadeGatewayOptions> = async (host, options) => {
  const own = Object.entries(options).filter(([name]) => !FASTIFY_OPTIONS.includes(name));
  // Without a prefix, `/` is the host's own.
  const presets = { console: host.prefix.length > 1 };
  const settings = resolveSettings(
    GATEWAY,
    givenIn(GATEWAY, { ...presets, ...Object.fromEntries(own) }, (name) => `The option ${name}`),
  );
  await host.register(async (app) => {
    // Unlike the `logSerializers` option, a logger factory also covers requests that match no route.
    const createLogger = app.childLoggerFactory;
    app.setChildLoggerFactory((logger, bindings, loggerOptions, request) => {
      const serializers = { ...loggerOptions.serializers, ...LOG_SERIALIZERS };
      return createLogger.call(app, logger, bindings, { ...loggerOptions, serializers }, request);
    });
    await addBindings(app, await openGateway(settings, app.log));
    if (app.prefix.length > 1) app.setNotFoundHandler(handleNotFound);
  });
};

export default lemonadeGateway;
