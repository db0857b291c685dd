import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Static } from 'typebox';
import { keyWithin } from '../../accounts/scope.js';
import { invalidRequest } from '../../common/errors.js';
import type { Gateway } from '../../gateway.js';
import { compileFilter } from '../../mail/search/filter.js';
import { AllMailboxes } from '../../mail/watch/all-mailboxes.js';
import { Feed } from '../../mail/watch/feed.js';
import { LiveSearch } from '../../mail/watch/live-search.js';
import { Positions } from '../../mail/watch/positions.js';
import { callerOf } from '../account/authentication.js';
import { holdListener } from '../account/listener-hold.js';
import { checkMailboxName } from '../account/mailbox-names.js';
import { chooseType, JSON_TYPE } from '../http/media-types.js';
import type { OpenStreams } from '../http/open-streams.js';
import { waitIn } from '../http/prefer.js';
import type { TypedApp } from '../http/schemas.js';
import { acceptWebSocket, isWebSocket } from '../http/upgrades.js';
import { EVENT_STREAM_TYPE, type EventsQuery, eventsSchema } from './schemas.js';
import { answerPoll, sendOverWebSocket, sendReconnectHint, sendServerEvents } from './transports.js';

type EventsRequest = FastifyRequest<{ Querystring: Static<typeof EventsQuery> }>;

export function addEventsRoute(app: TypedApp, gateway: Gateway, streams: OpenStreams): void {
  const { settings, store, watchers, background } = gateway;

  /** The feed stays open as long as the request's response or socket. */
  async function openFeed(request: EventsRequest, reply: FastifyReply, checksAll = false): Promise<Feed> {
    const [{ context, session, token }, { query, headers }] = [callerOf(request), request];
    const search = compileFilter(query, settings.maxNesting);
    const chosen = query.mailbox === undefined ? undefined : checkMailboxName(query.mailbox);
    if (search && !chosen) throw invalidRequest('A search needs mailbox.');

    // An id that was made with other mailboxes leads to `resync`.
    const viewer = { id: keyWithin(context.scope, context.account.id) };
    const topic =
      search && chosen
        ? new LiveSearch(context.account.id, chosen, search)
        : new AllMailboxes(new Positions(viewer, store, background), chosen);
    const { listener: feed, release } = holdListener(
      request,
      gateway,
      streams,
      () => new Feed(watchers, context, topic),
    );
    const close = () => {
      release();
      feed.close(!(session ?? token)?.isEnded);
    };
    const begun = feed.begin(headers['last-event-id']?.toString() || query.lastEventId, checksAll);
    const transport = isWebSocket(request) ? request.raw.socket : reply.raw;
    if (transport.destroyed) close();
    else transport.once('close', close);
    await begun;
    return feed;
  }

  app.route({
    method: 'GET',
    url: '/events',
    exposeHeadRoute: false,
    schema: eventsSchema,
    config: { isStream: true, needs: 'read' },
    async handler(request, reply) {
      if (isWebSocket(request)) {
        // Before the upgrade, so that a failure still has an HTTP status.
        const feed = await openFeed(request, reply);
        if (request.query.outages) feed.reportOutages();
        return acceptWebSocket(reply, settings, (socket) => sendOverWebSocket(socket, feed, request.log, settings));
      }
      const type = chooseType(reply, [EVENT_STREAM_TYPE, JSON_TYPE]);
      const waitMs = type === JSON_TYPE ? waitIn(reply, settings) : undefined;
      // A client that does not wait asks what has happened until now, so no mailbox can wait for its turn.
      const feed = await openFeed(request, reply, waitMs === 0).catch((error) => {
        if (type !== EVENT_STREAM_TYPE || !request.headers['last-event-id']) throw error;
        sendReconnectHint(reply, error);
      });
      if (!feed) return reply as never;
      if (type !== EVENT_STREAM_TYPE) return answerPoll(feed, waitMs ?? settings.heartbeatInterval);
      if (request.query.outages) feed.reportOutages();
      return sendServerEvents(reply, feed, settings);
    },
  });
}
