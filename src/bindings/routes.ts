import cookie from '@fastify/cookie';
import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox';
import type { FastifyInstance } from 'fastify';
import type { ServeSettings } from '../config/settings.js';
import type { Gateway } from '../gateway.js';
import { accountOf, checkUserOfSession, requireLogin } from './account/authentication.js';
import { checkIfMatchOfReads } from './account/conditional-reads.js';
import { refuseUncheckedConditions } from './account/etag.js';
import { addDavDiscovery, addDavRoutes } from './dav/routes.js';
import { addEventsRoute } from './events/routes.js';
import { acceptJsonBodies, acceptStreamedBodies } from './http/bodies.js';
import { addressOwner } from './http/body-holder.js';
import { addCommonHooks } from './http/common-hooks.js';
import { compressAnswers } from './http/compress-answers.js';
import { allowOrigins } from './http/cors.js';
import { refuseDisabledBindings } from './http/disabled-bindings.js';
import { handleError } from './http/error-handler.js';
import { deferContinue } from './http/expect-continue.js';
import { fitIntoHost } from './http/host.js';
import { limitSessionMemory } from './http/http2-memory.js';
import { OpenStreams } from './http/open-streams.js';
import { guardOrigins } from './http/origin.js';
import { PlainHttpGuard } from './http/plain-http.js';
import type { TypedApp } from './http/schemas.js';
import { takeUpgrades } from './http/upgrades.js';
import { useSchemas } from './http/validation.js';
import { adaptHostServer } from './listener/host-server.js';
import { addHealthRoutes } from './monitoring/health.js';
import { Metrics } from './monitoring/metrics.js';
import { Forwarder } from './nodes/forward.js';
import { ownUrlOf } from './nodes/own-url.js';
import { UploadLocator } from './nodes/upload-locator.js';
import { joinCluster } from './nodes/worker.js';
import { addDraftRoutes } from './outbox/draft-routes.js';
import { addOutboxRoute } from './outbox/routes.js';
import { addConsoleRoutes } from './pages/console.js';
import { addDiscoveryRoutes } from './pages/discovery.js';
import { addDocsRoutes } from './pages/docs.js';
import { addSubscriptionRoutes } from './push/routes.js';
import { addAccountChangesRoute } from './rest/account-changes.js';
import { addAccountMessagesRoute } from './rest/account-messages.js';
import { addAnnotationRoutes } from './rest/annotations.js';
import { addAppendRoutes } from './rest/append.js';
import { addChangesRoute } from './rest/changes.js';
import { addFlagRoutes } from './rest/flags.js';
import { addListingRoutes } from './rest/listings.js';
import { routeLongMailboxNames } from './rest/mailbox-url.js';
import { addMailboxRoutes } from './rest/mailboxes.js';
import { addMessageHtmlRoute } from './rest/message-html.js';
import { addMessageRoutes } from './rest/messages.js';
import { addOAuthRoutes } from './rest/oauth.js';
import { addPartRoutes } from './rest/parts.js';
import { addQuotaRoutes } from './rest/quota.js';
import { addLoginRoutes, addSessionRoute } from './rest/session.js';
import { addThreadRoutes } from './rest/threads.js';
import { addCreateTicketRoute, addTicketRoutes } from './rest/tickets.js';
import { addTokenRoutes } from './rest/tokens.js';
import { addTransferRoutes } from './rest/transfers.js';
import { addSoapRoutes } from './soap/routes.js';
import { addConnect } from './tunnel/connect.js';
import { InResponse } from './tunnel/in-response.js';
import { addPostRoute } from './tunnel/post.js';
import { PROTOCOLS } from './tunnel/protocols.js';
import { addResumeRoutes } from './tunnel/resumable/over-post.js';
import { ResumableStreams } from './tunnel/resumable/resumable-streams.js';
import { addWebSocketRoute } from './tunnel/websocket.js';
import { addUploadDiscovery, addUploadRoutes } from './uploads/routes.js';

/** Hooks and body parsers that `add` registers apply only to its own routes. */
function inOwnScope(app: FastifyInstance, add: (scope: TypedApp) => void): void {
  app.register(async (scope) => add(scope.withTypeProvider<TypeBoxTypeProvider>()));
}

/** Adds every binding to `app`, and closes `gateway` with it. `listener` is undefined inside a host application. */
export async function addBindings(app: FastifyInstance, gateway: Gateway, listener?: ServeSettings): Promise<Metrics> {
  const { settings } = gateway;
  const ownsListener = listener !== undefined;
  const plainHttp = new PlainHttpGuard(gateway, listener?.trustProxy ?? []);
  const streams = new OpenStreams();
  const forwarder = new Forwarder(gateway);
  const uploads = new UploadLocator(gateway, forwarder);
  const resumables = new ResumableStreams(gateway, streams);
  const inResponse = new InResponse(gateway, streams);
  gateway.nodes.url = settings.advertise?.origin ?? '';
  app.server.once('listening', () => {
    gateway.nodes.url ||= ownUrlOf(app);
  });
  const metrics = new Metrics(gateway, ownsListener);
  const worker = await joinCluster(app, gateway, metrics);
  app.addHook('preClose', () => {
    void worker?.close();
    return streams.drain(settings.shutdownTimeout);
  });
  app.addHook('onClose', async () => {
    await worker?.close();
    resumables.close();
    forwarder.close();
    return gateway.close();
  });

  if (!ownsListener) {
    adaptHostServer(app);
    fitIntoHost(app, settings.origins);
  }
  // A host application may have registered it already.
  if (!app.hasDecorator('parseCookie')) await app.register(cookie, { hook: false });
  takeUpgrades(app);
  app.setErrorHandler(handleError);
  useSchemas(app);
  acceptStreamedBodies(app);
  deferContinue(app);
  limitSessionMemory(app);
  checkIfMatchOfReads(app);
  compressAnswers(app, (request) => gateway.buffers.shareOf(accountOf(request)?.foldedId ?? addressOwner(request)));
  addCommonHooks(app, settings);
  app.addHook('onResponse', (_request, reply, done) => {
    metrics.countAnswer(reply);
    done();
  });
  const addPreflightRoutes = allowOrigins(app, settings.origins);
  guardOrigins(app, settings.origins);
  refuseDisabledBindings(app, settings.disableBindings);
  if (ownsListener || settings.connect.length > 0) addConnect(app, gateway, streams, plainHttp);

  inOwnScope(app, (open) => {
    addDiscoveryRoutes(open, gateway);
    addDocsRoutes(open, settings.disableBindings);
    addDavDiscovery(open);
    addUploadDiscovery(open, gateway);
    if (settings.console) addConsoleRoutes(open, settings.disableBindings);
    addHealthRoutes(open, gateway, metrics);
    routeLongMailboxNames(open);
  });
  inOwnScope(app, (tunnels) => {
    tunnels.addHook('onRequest', plainHttp.onRequest);
    checkUserOfSession(tunnels, gateway);
    addPostRoute(tunnels, gateway, streams, inResponse, resumables, forwarder);
    for (const protocol of PROTOCOLS) addWebSocketRoute(tunnels, protocol, gateway, streams, resumables, forwarder);
    addResumeRoutes(tunnels, resumables, forwarder, gateway);
  });
  inOwnScope(app, (soap) => {
    soap.addHook('onRequest', plainHttp.onRequest);
    checkUserOfSession(soap, gateway);
    addSoapRoutes(soap, gateway, inResponse, forwarder);
  });
  inOwnScope(app, (dav) => {
    dav.addHook('onRequest', plainHttp.onRequest);
    requireLogin(dav, gateway);
    addDavRoutes(dav);
  });
  inOwnScope(app, (tus) => {
    tus.addHook('onRequest', plainHttp.onRequest);
    addUploadRoutes(tus, gateway, uploads);
  });
  inOwnScope(app, (tickets) => {
    tickets.addHook('onRequest', plainHttp.onRequest);
    addTicketRoutes(tickets, gateway);
  });
  inOwnScope(app, (login) => {
    login.addHook('onRequest', plainHttp.onRequest);
    acceptJsonBodies(login, gateway, addressOwner);
    addLoginRoutes(login, gateway);
    inOwnScope(login, (oauth) => addOAuthRoutes(oauth, gateway));
  });
  inOwnScope(app, (loggedIn) => {
    loggedIn.addHook('onRequest', plainHttp.onRequest);
    requireLogin(loggedIn, gateway);
    loggedIn.addHook('onRequest', refuseUncheckedConditions);
    addAppendRoutes(loggedIn);
    addOutboxRoute(loggedIn, uploads);
    addDraftRoutes(loggedIn, uploads);
    addEventsRoute(loggedIn, gateway, streams);
    inOwnScope(loggedIn, (json) => {
      acceptJsonBodies(json, gateway, (request) => accountOf(request)?.foldedId);
      addSessionRoute(json);
      addTokenRoutes(json, gateway);
      addMailboxRoutes(json);
      addListingRoutes(json);
      addAccountMessagesRoute(json, gateway, streams);
      addMessageRoutes(json);
      addThreadRoutes(json);
      addMessageHtmlRoute(json);
      addPartRoutes(json);
      addCreateTicketRoute(json, gateway);
      addFlagRoutes(json);
      addTransferRoutes(json);
      addChangesRoute(json);
      addSubscriptionRoutes(json, gateway);
      addAccountChangesRoute(json);
      addAnnotationRoutes(json);
      addQuotaRoutes(json);
    });
  });
  inOwnScope(app, addPreflightRoutes);
  return metrics;
}
