// The text in which a map holds a session. It has four lines, so that a touch can replace the first two
// without parsing the others. JSON never contains a line break.
//
//     line   content
//     1      when the session ends, in the time of Date.now()
//     2      the cookie as JSON, or nothing if the session has none
//     3      the session as JSON, with 0 in the cookie's place
//     4      the session's ID as JSON, or nothing if the ID is the entry's key
//
// The first line also makes each later touch change the text. An update that changed nothing would not restart
// the entry's ttl.
//
// save() writes these entries to its file, so every later release must read them: see docs/file-format.md.
import type { Cookie, SessionData } from 'express-session';

/** When a cookie expires, or `undefined` if it names no end. */
export function cookieEnd(cookie: Cookie | undefined, now: number): number | undefined {
  const expires = cookie?.expires;
  const maxAge = expires ? undefined : cookie?.maxAge;
  // express-session's maxAge gives `expires` itself when that is not a Date, so it may be null or false.
  const end = typeof maxAge === 'number' ? now + maxAge : new Date(expires || NaN).getTime();
  return Number.isNaN(end) ? undefined : end;
}

function cookieLines(cookie: Cookie | undefined, end: number): string {
  return `${end}\n${JSON.stringify(cookie) ?? ''}`;
}

export function serialize(session: Pick<SessionData, 'cookie'>, end: number, id: string | undefined): string {
  const data = JSON.stringify({ ...session, cookie: 0 });
  return `${cookieLines(session.cookie, end)}\n${data}\n${JSON.stringify(id) ?? ''}`;
}

export function withCookie(entry: string, cookie: Cookie | undefined, end: number): string {
  return cookieLines(cookie, end) + entry.slice(entry.indexOf('\n', entry.indexOf('\n') + 1));
}

/** The map's ttl runs on a monotonic clock, which may fall behind the date, so the session's end is checked too. */
export function isLive(entry: string | undefined): entry is string {
  return entry !== undefined && Date.now() < Number(entry.slice(0, entry.indexOf('\n')));
}

export function parse(entry: string): SessionData {
  const [, cookie, data] = entry.split('\n');
  const session = JSON.parse(data) as Partial<SessionData>;
  if (cookie === '') delete session.cookie;
  else session.cookie = JSON.parse(cookie) as Cookie;
  return session as SessionData;
}

/** The session's ID, if that is not the entry's key. */
export function idOf(entry: string): string | undefined {
  const id = entry.slice(entry.lastIndexOf('\n') + 1);
  return id === '' ? undefined : (JSON.parse(id) as string);
}
