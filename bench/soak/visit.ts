import assert from 'node:assert/strict';
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { PASSWORD } from '../../test/support/dovecot.js';
import { type Call, send } from './http.js';
import { writeLetter } from './letter.js';
import { watchForOtherMarks } from './marks.js';
import type { Random } from './random.js';
import type { Site } from './site.js';
import type { StoredLetter, User } from './user.js';

export const MESSAGE_TYPE = { 'content-type': 'message/rfc822' };

export type Action = (visit: Visit) => Promise<void>;

export interface Request extends Partial<Omit<Call, 'method'>> {
  json?: object;
  /** Else either. */
  node?: string;
}

export interface Answer {
  headers: IncomingHttpHeaders;
  body: Buffer;
  json<Shape>(): Shape;
}

/** One of a user's devices, from a login to its logout. */
export class Visit {
  token = '';

  constructor(
    readonly site: Site,
    readonly user: User,
    readonly random: Random,
    readonly nodes = site.nodes,
  ) {}

  get bearer(): { authorization: string } {
    return { authorization: `Bearer ${this.token}` };
  }

  anyNode(): string {
    return this.random.pick(this.nodes).url;
  }

  anyAuthorization(): string {
    return this.random.oneIn(3) ? `Basic ${btoa(`${this.user.address}:${PASSWORD}`)}` : this.bearer.authorization;
  }

  smallSample(): StoredLetter {
    return this.random.pick(this.user.samples.slice(1));
  }

  /** The large one is rare, as it takes most of the processor's time. */
  anySample(): StoredLetter {
    return this.random.oneIn(12) ? this.user.samples[0] : this.smallSample();
  }

  /** An `authorization` that is undefined sends none. */
  open(method: string, path: string, { json, body, headers, node }: Request = {}): Promise<IncomingMessage> {
    const all = {
      authorization: this.anyAuthorization(),
      ...(json && { 'content-type': 'application/json' }),
      ...headers,
    };
    if (all.authorization === undefined) Reflect.deleteProperty(all, 'authorization');
    return send((node ?? this.anyNode()) + path, { method, headers: all, body: json ? JSON.stringify(json) : body });
  }

  async expect(status: number, method: string, path: string, request?: Request): Promise<Answer> {
    const response = await this.open(method, path, request);
    const body = Buffer.concat(await response.toArray());
    const watch = watchForOtherMarks(this.user.mark, `${method} ${path}`);
    watch(Buffer.from(response.rawHeaders.join()));
    watch(body);
    if (response.statusCode !== status) {
      assert.fail(`${method} ${path} is ${response.statusCode}, not ${status}: ${body.subarray(0, 300)}`);
    }
    return { headers: response.headers, body, json: () => JSON.parse(`${body}`) };
  }

  async get<Shape>(path: string, request?: Request): Promise<Shape> {
    return (await this.expect(200, 'GET', path, request)).json<Shape>();
  }

  async append(letter = writeLetter(this.user, this.random)): Promise<StoredLetter> {
    const answer = await this.expect(201, 'POST', '/mail/INBOX/', { headers: MESSAGE_TYPE, body: letter.bytes });
    return this.user.noteStored(letter, answer.json<{ uid: number }>().uid);
  }

  async logIn(node?: string, name = this.user.address): Promise<void> {
    await this.logInWith({ user: name, password: PASSWORD }, node);
  }

  async logInWith(json: object, node?: string): Promise<void> {
    const answer = await this.expect(201, 'POST', '/session', { json, node, headers: { authorization: undefined } });
    this.token = answer.json<{ token: string }>().token;
  }

  async logOut(): Promise<void> {
    const headers = this.bearer;
    await this.expect(204, 'DELETE', '/session', { headers });
    for (const { url } of this.site.nodes) await this.expect(401, 'GET', '/mail/', { headers, node: url });
  }

  /** A LOGOUT or QUIT in a tunnel may have ended it already. */
  async endSessionIfAny(): Promise<void> {
    const { statusCode } = (await this.open('DELETE', '/session', { headers: this.bearer })).resume();
    assert.ok(statusCode === 204 || statusCode === 401, `DELETE /session is ${statusCode}`);
  }

  /** For an action that ends the session it uses. */
  onAnotherDevice(): Visit {
    return new Visit(this.site, this.user, this.random, this.nodes);
  }
}
