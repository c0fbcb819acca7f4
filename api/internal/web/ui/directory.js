// Finds the senders of other nodes, by IS-04: from a registry's Query API, or from a node's own API. And by SAP.

import { getJSON, request } from './http.js';

const VERSIONS = ['v1.3', 'v1.2'];
const PAGE_SIZE = 1000;
const MAX_PAGES = 100;

// baseURL returns what comes before /x-nmos in an address as someone might type it.
export function baseURL(address) {
  const full = address.includes('://') ? address : `${location.protocol}//${address}`;
  let url;
  try {
    url = new URL(full);
  } catch { /* refused below */ }
  if (!url || !/^https?:$/.test(url.protocol)) throw new Error(`"${address}" is not an address such as http://198.51.100.1:8080`);
  return url.origin + url.pathname.replace(/\/x-nmos.*|\/+$/, '');
}

// sendersAt lists the RTP senders that a registry or a node knows.
export async function sendersAt(base) {
  const api = await findAPI(base);
  const kinds = ['senders', 'flows', 'devices', api.registry ? 'nodes' : 'self'];
  const [senders, flows, devices, nodes] = await Promise.all(kinds.map((kind) => collection(api, kind)));
  return [...senders.values()].filter((s) => String(s.transport).startsWith('urn:x-nmos:transport:rtp')).map((s) => {
    const device = devices.get(s.device_id);
    const flow = flows.get(s.flow_id);
    return {
      id: s.id,
      label: String(s.label || s.id),
      node: String(nodes.get(device?.node_id)?.label || device?.label || new URL(base).host),
      format: String(flow?.format ?? '').split(':').at(-1),
      mediaType: flow?.media_type,
      enabled: s.subscription?.active !== false,
      url: connectionURL(device, s.id, base),
      manifest: s.manifest_href,
    };
  });
}

// announcedSenders lists the sessions that this node has heard by SAP. One with several essences has no single format.
export async function announcedSenders() {
  return (await getJSON('api/v1/announcements')).map(({ id, name, sources, format, media_type: mediaType, sdp }) => {
    const formats = new Set([...sdp.matchAll(/^m=(\w+)/gm)].map((match) => match[1]));
    return {
      id, label: name || id, node: `sap:${sources[0]}`, format: formats.has('audio') && formats.has('video') ? '' : format, mediaType, enabled: true, sdp,
      sessionID: /^o=\S+ (\d+)/m.exec(sdp)?.[1],
    };
  });
}

// sessionID returns the session id in the SDP of an nmosnode's sender: the last 53 bits of its id.
export function sessionID({ id }) {
  const digits = /^[\da-f]{32}$/.exec(String(id).replaceAll('-', ''));
  return digits && BigInt.asUintN(53, BigInt(`0x${digits[0]}`)).toString();
}

async function findAPI(base) {
  const list = async (path) => (await getJSON(`${base}/x-nmos/${path}`)).map((entry) => String(entry).replace(/\/$/, ''));
  const apis = await list('');
  const name = ['query', 'node'].find((api) => apis.includes(api));
  if (!name) throw new Error(`${base} has no Query API and no Node API`);
  const offered = await list(`${name}/`);
  const version = VERSIONS.find((v) => offered.includes(v));
  if (!version) throw new Error(`${base} has neither IS-04 v1.3 nor v1.2`);
  return { url: `${base}/x-nmos/${name}/${version}/`, registry: name === 'query' };
}

// collection returns resources by id. A registry gives the newest page first, and may not page at all.
async function collection({ url, registry }, kind) {
  const all = new Map();
  let query = registry ? `?paging.limit=${PAGE_SIZE}&query.downgrade=v1.1` : '';
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const { text, headers } = await request(url + kind + query).catch((error) => {
      if (error.status !== 501 || !query) throw error;
      query = '';
      return request(url + kind);
    });
    const had = all.size;
    for (const resource of [JSON.parse(text)].flat()) all.set(resource.id, resource);
    const since = headers.get('X-Paging-Since');
    if (!registry || !/^\d+:\d+$/.test(since) || since === '0:0' || all.size === had) return all;
    query = `${query.replace(/.paging\.until=.*/, '') || '?'}&paging.until=${since}`.replace('?&', '?');
  }
  throw new Error(`${url}${kind} has more than ${MAX_PAGES} pages`);
}

// connectionURL picks the newest Connection API of a device and, of its addresses, one that has answered.
function connectionURL(device, id, base) {
  const rank = ({ type, href }) => `${type} ${Number(String(href).startsWith(`${base}/`))}`;
  const [best] = (device?.controls ?? [])
    .filter((control) => String(control.type).startsWith('urn:x-nmos:control:sr-ctrl/v1.') && /^https?:[^?#]+$/.test(control.href))
    .sort((a, b) => rank(b).localeCompare(rank(a)));
  return best && `${String(best.href).replace(/\/+$/, '')}/single/senders/${encodeURIComponent(id)}`;
}
