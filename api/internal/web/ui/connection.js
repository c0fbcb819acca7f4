// What the page changes, all through IS-05. A target has the label, the id and the url of a sender
// or a receiver, and a sender without a Connection API has a manifest instead of the url. One that is announced by SAP has neither.

import { getJSON, getText, request } from './http.js';
import { formatWords } from './media.js';

const ROLE = 'ext_tr02_redundancy';
const DISCONNECTION = { master_enable: false, sender_id: null };
const AT_ONCE = { mode: 'activate_immediate' };

export const otherRole = (role) => (role === 'preferred' ? 'optional' : 'preferred');

// ownTarget returns the target for one of this node's endpoints.
export const ownTarget = (kind, status) => ({
  id: status.id, label: status.label, format: status.format, mediaType: status.media_type, words: formatWords(status), enabled: status.enabled,
  url: `x-nmos/connection/v1.1/single/${kind}s/${status.id}`,
});

const activate = (target, patch) => request(`${target.url}/staged`, 'PATCH', { ...patch, activation: AT_ONCE });

export const enable = (target) => activate(target, { master_enable: true });
export const stop = (sender) => activate(sender, { master_enable: false });
export const disconnect = (receiver) => activate(receiver, DISCONNECTION);
export const cancel = (target) => request(`${target.url}/staged`, 'PATCH', { activation: { mode: null } });

export async function senderSDP({ url, manifest, label }) {
  if (!url && !manifest) throw new Error(`${label} has neither a Connection API nor an SDP`);
  return getText(url ? `${url}/transportfile` : manifest);
}

// announcedSDP asks anew, since another stream may have the addresses of a session that has ended or changed.
async function announcedSDP({ id, label }) {
  const session = (await getJSON('api/v1/announcements')).find((heard) => heard.id === id);
  if (!session) throw new Error(`The announcement of ${label} has ended or changed`);
  return session.sdp;
}

export async function receiverSDP(receiver) {
  const { transport_file: file } = await getJSON(`${receiver.url}/active`);
  if (!file.data) throw new Error(`${receiver.label} was not given an SDP`);
  return file.data;
}

// connection is the patch that gives a receiver an SDP. A text area has turned its line ends into LF.
function connection(sdp, senderID = null) {
  if (!sdp.trim()) throw new Error('The SDP is empty');
  return { master_enable: true, sender_id: senderID, transport_file: { type: 'application/sdp', data: sdp.replace(/\r?\n/g, '\r\n') } };
}

export const connectSDP = (receiver, sdp) => activate(receiver, connection(sdp));

// connectionTo returns the patch that routes a sender. It never moves the sender, since others may be receiving it.
// One that is off is started first, as some have no SDP until then, and is added to started.
async function connectionTo(sender, started) {
  if (sender.announced) return connection(await announcedSDP(sender));
  if (sender.url && !(await getJSON(`${sender.url}/active`)).master_enable) {
    await enable(sender);
    started.push(sender);
  }
  return connection(await senderSDP(sender), sender.id);
}

// stopAgain stops the senders that were started for a route which failed. One that may be on air by now is not given to it.
const stopAgain = (senders, error) => Promise.all(senders.map((sender) => stop(sender).catch(() => {
  error.message += `. ${sender.label} was started, and could not be stopped again`;
})));

export async function connectSender(receiver, sender) {
  const started = [];
  try {
    await activate(receiver, await connectionTo(sender, started));
  } catch (error) {
    if (!error.unsure) await stopAgain(started, error);
    throw error;
  }
}

// salvo makes routes with one bulk request to each node, at once or at a time in TAI. A route without a sender disconnects.
// It returns the error of each route that was refused. If a sender's SDP cannot be had, it throws, and changes no receiver.
export async function salvo(routes, time = undefined) {
  const started = [];
  const patches = new Map();
  try {
    const unreachable = routes.find(({ receiver }) => !receiver.url);
    if (unreachable) throw new Error(`${unreachable.receiver.label} has no Connection API`);
    for (const { sender } of routes) if (sender && !patches.has(sender.id)) patches.set(sender.id, await connectionTo(sender, started));
  } catch (error) {
    await stopAgain(started, error);
    throw error;
  }

  const activation = time ? { mode: 'activate_scheduled_absolute', requested_time: time } : AT_ONCE;
  const refusals = new Map();
  const byNode = Map.groupBy(routes, ({ receiver }) => receiver.url.replace(/single\/receivers\/[^/]*$/, 'bulk/receivers'));
  await Promise.all([...byNode].map(async ([url, some]) => {
    try {
      const entries = some.map(({ sender, receiver }) => ({ id: receiver.id, params: { ...(sender ? patches.get(sender.id) : DISCONNECTION), activation } }));
      const results = JSON.parse((await request(url, 'POST', entries)).text);
      for (const route of some) {
        const { code, error } = results.find((result) => result.id === route.receiver.id) ?? {};
        if (!(code >= 200 && code < 300)) refusals.set(route, new Error(error ?? `its node answered ${code ?? 'nothing of it'}`));
      }
    } catch (error) {
      for (const route of some) refusals.set(route, error);
    }
  }));
  const unused = started.filter(({ id }) => routes.every((route) => route.sender?.id !== id || (refusals.has(route) && !refusals.get(route).unsure)));
  await stopAgain(unused, [...refusals.values()].at(-1));
  return refusals;
}

// swapRoles gives every leg of a sender, and of its partner if it has one, the other TR-02 role.
export async function swapRoles(...senders) {
  const swaps = await Promise.all(senders.map(planSwap));
  if (swaps.length === 2 && swaps[0].roles[0] === swaps[1].roles[0]) {
    throw new Error(`Both senders are ${swaps[0].roles[0]}, so they are not a main and its standby`);
  }
  // The standby is promoted first, so that a failure half-way leaves a Preferred flow.
  const [first, second] = swaps.sort((a, b) => a.roles[0].localeCompare(b.roles[0]));
  await activate(first.sender, first.patch);
  if (!second) return;
  await activate(second.sender, second.patch).catch((error) => {
    error.message = `${first.sender.label} has changed its role, but ${second.sender.label} has not: ${error.message}`;
    throw error;
  });
}

async function planSwap(sender) {
  if (!sender.url) throw new Error(`${sender.label} has no Connection API`);
  const [active, staged] = await Promise.all([getJSON(`${sender.url}/active`), getJSON(`${sender.url}/staged`)]);
  const roles = active.transport_params.map((leg) => leg[ROLE]);
  if (!roles.every(Boolean)) throw new Error(`${sender.label} has no TR-02 role`);

  // An activation takes all that is staged, also what a controller has left there for later.
  const waiting = staged.transport_params.flatMap((leg, i) => Object.keys(leg)
    .filter((key) => key !== ROLE && leg[key] !== 'auto' && leg[key] !== active.transport_params[i][key]));
  if (staged.master_enable !== active.master_enable) waiting.push('master_enable');
  if (waiting.length > 0) throw new Error(`${sender.label} has a staged change of ${waiting[0]}, which a swap would activate too`);

  return { sender, roles, patch: { transport_params: roles.map((role) => ({ [ROLE]: otherRole(role) })) } };
}
