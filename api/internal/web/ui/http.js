// Requests to this node and to others. The bearer token goes to this node alone: the others
// may have been named by whoever answered an mDNS query.

const TIMEOUT_MS = 5000;

// HOME is the base of this node's APIs, which a reverse proxy may have put under a path.
export const HOME = new URL('.', document.baseURI).href;

// A RequestError has the HTTP status, or 0 if nothing answered. unsure says that a change may have been made all the same.
export class RequestError extends Error {
  constructor(message, status, own, unsure = false) {
    super(unsure ? `${message}, and may have made the change` : message);
    Object.assign(this, { status, unsure });
    this.wantsToken = own && status === 401;
  }
}

// token is kept in memory alone, as IS-10 asks of a browser.
export const token = { value: '' };

// request returns the text and the headers of a successful answer, and throws a RequestError otherwise.
export const request = (address, method = 'GET', body = undefined) => send(address, { method, body },
  async (response) => ({ text: await response.text(), headers: response.headers }));

async function send(address, { method, body, signal = AbortSignal.timeout(TIMEOUT_MS) }, read) {
  const url = new URL(address, HOME);
  const own = url.href.startsWith(HOME);
  const headers = {};
  if (own && token.value) headers.Authorization = `Bearer ${token.value}`;
  if (body !== undefined) headers['Content-Type'] = 'application/json';

  let response, text;
  try {
    response = await fetch(url, { method, headers, body: JSON.stringify(body), signal });
    if (response.ok) return await read(response);
    text = await response.text();
  } catch (error) {
    const late = error.name === 'TimeoutError';
    const cause = late ? `did not answer within ${TIMEOUT_MS / 1000} s`
      : own ? 'cannot be reached' : 'cannot be reached from this browser, or does not allow this origin';
    throw new RequestError(`${url.host} ${cause}`, 0, own, late && body !== undefined);
  }
  throw new RequestError(`${url.host} answered ${response.status}: ${reason(text) ?? response.statusText}`, response.status, own);
}

// reason reads the NMOS error form.
function reason(text) {
  try {
    const { error, debug } = JSON.parse(text);
    return debug ? `${error} (${debug})` : error;
  } catch {
    return undefined;
  }
}

export const getText = async (address) => (await request(address)).text;
export const getJSON = async (address) => JSON.parse(await getText(address));
export const getBlob = (address) => send(address, {}, (response) => response.blob());
// getStream has no time limit, and ends by its signal.
export const getStream = (address, signal) => send(address, { signal }, (response) => response.body);
