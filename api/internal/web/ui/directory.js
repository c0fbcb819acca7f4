// Finds senders and receivers by IS-04: from a registry's Query API, or from a node's own API. And by SAP.

import { CAP, plain } from './fit.js';
import { HOME, getJSON, request } from './http.js';
import { formatWords } from './media.js';

const GROUP_HINT = 'urn:x-nmos:tag:grouphint/v1.0';
const VERSIONS = ['v1.3', 'v1.2'];
const PAGE_SIZE = 1000;
const MAX_PAGES = 100;
const MAX_TEXT = 200;

// Others may send anything, and one odd resource must not hide the rest. A field of the wrong type counts as missing.
const text = (value) => (typeof value === 'string' ? value.slice(0, MAX_TEXT) : '');

// foreign returns an address that another has given, unless it leads to this node, where it would be asked for with the token.
function foreign(href) {
  const url = typeof href === 'string' && URL.canParse(href) ? new URL(href).href : '';
  return /^https?:/.test(url) && !url.startsWith(HOME) ? url : undefined;
}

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

// resourcesAt lists the RTP senders and receivers that a registry or a node knows, as targets.
export async function resourcesAt(base, withReceivers = true) {
  const api = await findAPI(base);
  const kinds = ['senders', withReceivers && 'receivers', 'flows', 'sources', 'devices', api.registry ? 'nodes' : 'self'];
  const [senders, receivers, flows, sources, devices, nodes] = await Promise.all(kinds.map((kind) => (kind ? collection(api, kind) : new Map())));
  const targets = (resources, kind, more) => [...resources.values()].filter((r) => text(r.transport).startsWith('urn:x-nmos:transport:rtp')).map((r) => {
    const device = devices.get(r.device_id);
    const [groupName, role = '', scope] = text(r.tags?.[GROUP_HINT]?.[0]).split(':');
    return {
      id: r.id,
      label: text(r.label) || text(r.id),
      node: text(nodes.get(device?.node_id)?.label) || text(device?.label) || new URL(base).host,
      enabled: r.subscription?.active !== false,
      url: connectionURL(device, `${kind}/${encodeURIComponent(r.id.toWellFormed())}`, base),
      // A group's name holds within its device, unless it says otherwise.
      group: groupName && `${text(scope === 'node' ? device?.node_id : r.device_id)} ${groupName}`, groupName: groupName || undefined, role,
      ...more(r),
    };
  });
  return {
    nodeID: api.registry ? undefined : [...nodes.keys()][0],
    senders: targets(senders, 'senders', (s) => {
      const flow = flows.get(s.flow_id);
      return { manifest: foreign(s.manifest_href), ...described(formatOf(flow), flowFacts(s, flow, sources.get(flow?.source_id))) };
    }),
    receivers: targets(receivers, 'receivers', (r) => ({ format: formatOf(r), caps: r.caps ?? {}, senderID: r.subscription?.sender_id })),
  };
}

const formatOf = (resource) => text(resource?.format).split(':').at(-1);

// described is the part of a target that says what a sender carries. facts has the parameters of the NMOS Capabilities register.
function described(format, facts) {
  const number = (key) => Number(plain(facts[`format:${key}`])) || undefined;
  const mediaType = text(facts['format:media_type']);
  const media = {
    width: number('frame_width'), height: number('frame_height'), frame_rate: number('grain_rate'), interlaced: /^interlaced_[tb]/.test(text(facts['format:interlace_mode'])),
    channels: number('channel_count'), sample_rate: number('sample_rate'),
  };
  return { format, mediaType, facts, words: formatWords({ format, media_type: mediaType, media }) };
}

// flowFacts takes what the flow and its source state, and whatever else the sender's own capabilities leave one value for.
function flowFacts(sender, flow, source) {
  const sets = sender.caps?.constraint_sets;
  const fixed = Object.entries((sets?.length === 1 && sets[0]) || {}).filter(([, constraint]) => constraint?.enum?.length === 1);
  const stated = {
    grain_rate: source?.grain_rate, ...flow, component_depth: flow?.components?.[0]?.bit_depth, sample_depth: flow?.bit_depth, channel_count: source?.channels?.length,
  };
  return Object.fromEntries([
    ...fixed.map(([urn, constraint]) => [urn.replace(CAP, ''), constraint.enum[0]]),
    ...Object.entries(stated).filter(([, value]) => value !== undefined).map(([key, value]) => [`format:${key}`, value]),
  ]);
}

// sdpFacts reads those of the first stream of an SDP.
function sdpFacts(sdp, mediaType) {
  const number = (pattern) => Number(pattern.exec(sdp)?.[1]) || undefined;
  const audio = mediaType.startsWith('audio/');
  const frames = number(/\bexactframerate=(\d+)/);
  return {
    'format:media_type': mediaType || undefined,
    'format:frame_width': number(/\bwidth=(\d+)/),
    'format:frame_height': number(/\bheight=(\d+)/),
    'format:grain_rate': frames && frames / (number(/\bexactframerate=\d+\/(\d+)/) ?? 1),
    'format:interlace_mode': frames && (/\bsegmented\b/.test(sdp) ? 'interlaced_psf' : /\binterlace\b/.test(sdp) ? 'interlaced_tff' : 'progressive'),
    'format:sample_rate': audio ? number(/^a=rtpmap:\d+ [^/]+\/(\d+)/m) : undefined,
    'format:channel_count': audio ? number(/^a=rtpmap:\d+ [^/]+\/\d+\/(\d+)/m) ?? 1 : undefined,
    'transport:packet_time': number(/^a=ptime:([\d.]+)/m),
  };
}

// announcedSenders lists the sessions that this node has heard by SAP. One with several essences has no single format.
export async function announcedSenders() {
  return (await getJSON('api/v1/announcements')).map(({ id, name, sources, format, media_type: mediaType, sdp }) => {
    const formats = new Set([...sdp.matchAll(/^m=(\w+)/gm)].map((match) => match[1]));
    return {
      id, label: text(name) || id, node: `sap:${sources[0]}`, enabled: true, announced: true,
      ...(formats.has('audio') && formats.has('video') ? { ...described('', {}), words: 'Video and audio' } : described(format, sdpFacts(sdp, mediaType))),
      sessionID: /^o=\S+ (\d+)/m.exec(sdp)?.[1],
      destination: `${/^c=IN IP4 ([\d.]+)/m.exec(sdp)?.[1]}:${/^m=\w+ (\d+)/m.exec(sdp)?.[1]}`,
    };
  });
}

// withoutEchoes leaves out the announcements of senders that are known by NMOS.
export function withoutEchoes(senders) {
  const known = new Set(senders.filter((s) => !s.announced).map(sessionID));
  return senders.filter((s) => !known.has(s.sessionID));
}

// sessionID returns the session id in the SDP of an nmosnode's sender: the last 53 bits of its id.
function sessionID({ id }) {
  const digits = /^[\da-f]{32}$/.exec(id.replaceAll('-', ''));
  return digits && BigInt.asUintN(53, BigInt(`0x${digits[0]}`)).toString();
}

async function findAPI(base) {
  const list = async (path) => (await getJSON(`${base}/x-nmos/${path}`)).map((entry) => text(entry).replace(/\/$/, ''));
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
    const { text: body, headers } = await request(url + kind + query).catch((error) => {
      if (error.status !== 501 || !query) throw error;
      query = '';
      return request(url + kind);
    });
    const had = all.size;
    for (const resource of [JSON.parse(body)].flat()) if (typeof resource?.id === 'string') all.set(resource.id, resource);
    const since = headers.get('X-Paging-Since');
    if (!registry || !/^\d+:\d+$/.test(since) || since === '0:0' || all.size === had) return all;
    query = `${query.replace(/.paging\.until=.*/, '') || '?'}&paging.until=${since}`.replace('?&', '?');
  }
  throw new Error(`${url}${kind} has more than ${MAX_PAGES} pages`);
}

// connectionURL picks the newest Connection API of a device and, of its addresses, one that has answered.
function connectionURL(device, path, base) {
  const rank = ({ type, href }) => `${type} ${Number(href.startsWith(`${base}/`))}`;
  const [best] = [device?.controls].flat()
    .map((control) => ({ type: text(control?.type), href: foreign(control?.href) ?? '' }))
    .filter(({ type, href }) => type.startsWith('urn:x-nmos:control:sr-ctrl/v1.') && /^[^?#]+$/.test(href))
    .sort((a, b) => rank(b).localeCompare(rank(a)));
  return best && `${best.href.replace(/\/+$/, '')}/single/${path}`;
}
