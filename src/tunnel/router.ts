import { GatewayError } from '../common/errors.js';
import type { Protocol } from '../config/upstreams.js';
import type { Route } from '../upstream/upstream.js';
import type { Upstreams } from '../upstream/upstreams.js';

/** Chooses a tunnel's upstream. Unless the client named one, it depends on the user who logs in. */
export class Router {
  route: Route;
  /** The user of the last login that was routed. Empty if its mechanism does not show one. */
  user = '';

  constructor(
    private readonly upstreams: Upstreams,
    protocol: Protocol,
    private readonly name: string | undefined,
    client: string,
  ) {
    this.route = { upstream: name === undefined ? upstreams.forGreeting(protocol) : upstreams.named(name), client };
  }

  /** Call before sending a user's credentials. If they belong to another upstream, it calls `move` and returns true. */
  async routeUser(user: string, move: (route: Route) => Promise<void>): Promise<boolean> {
    const upstream = this.upstreams.choose(user, this.name);
    if (upstream.isOwnUser(user)) {
      throw new GatewayError('not_allowed', 'The gateway checks this login itself. Use POST /session, and its cookie.');
    }
    this.user = user;
    if (upstream === this.route.upstream) return false;
    const route = { ...this.route, upstream };
    await move(route);
    this.route = route;
    return true;
  }
}
