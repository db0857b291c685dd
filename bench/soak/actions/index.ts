import { post } from '../tunnels/post.js';
import { resumable } from '../tunnels/resumable.js';
import { chunked, httpConnect, webSocket } from '../tunnels/streams.js';
import type { Action } from '../visit.js';
import { useOAuth, useScopedToken } from './access.js';
import { listThreads, searchAccount, syncAccount, syncMailbox, waitForMail } from './account.js';
import { editDraft, uploadWithCuts } from './drafts.js';
import { listenByLongPoll, listenBySse, listenByWebSocket } from './events.js';
import { speakImapBy } from './imap.js';
import { importAndExport, organise } from './mailboxes.js';
import { subscribeByWebhook, subscribeByWebPush } from './push.js';
import { abortDownload, list, listCompressed, read, readHtml, readRanges, readSlowly, useTicket } from './reading.js';
import { speakSmtpBy } from './smtp.js';
import { abortUpload, appendAndFlag, appendTwiceWithOneKey, sendByOutbox } from './writing.js';
import { useSoap, useWebDav } from './xml.js';

export const ACTIONS: Record<string, Action> = {
  list,
  read,
  readRanges,
  readSlowly,
  abortDownload,
  useTicket,
  appendAndFlag,
  appendTwiceWithOneKey,
  abortUpload,
  sendByOutbox,
  listenBySse,
  listenByWebSocket,
  listenByLongPoll,
  listCompressed,
  readHtml,
  searchAccount,
  waitForMail,
  listThreads,
  syncAccount,
  syncMailbox,
  editDraft,
  uploadWithCuts,
  importAndExport,
  organise,
  useScopedToken,
  useOAuth,
  subscribeByWebhook,
  subscribeByWebPush,
  useSoap,
  useWebDav,
  imapByPost: speakImapBy(post),
  imapByChunked: speakImapBy(chunked),
  imapByWebSocket: speakImapBy(webSocket),
  imapByResumable: speakImapBy(resumable),
  imapByConnect: speakImapBy(httpConnect),
  smtpByPost: speakSmtpBy(post),
  smtpByChunked: speakSmtpBy(chunked),
  smtpByWebSocket: speakSmtpBy(webSocket),
  smtpByResumable: speakSmtpBy(resumable),
};
