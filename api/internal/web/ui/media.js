// A stream's format in words: 1080p50, 8 channels, 12 Mb/s with two programmes.

import { plural, roughBitRate } from './format.js';

// A raster of these sizes goes by its lines alone.
const RASTERS = new Set(['720×480', '720×486', '720×576', '1280×720', '1920×1080', '3840×2160', '7680×4320']);
const NUMBERS = ['no', 'one', 'two', 'three', 'four', 'five', 'six', 'seven', 'eight', 'nine'];
const NAMES = new Map([['video/mp2t', 'Transport stream'], ['video/smpte291', 'Ancillary data'], ['video/smpte2022-6', 'SDI over IP'], ['video/raw', 'Uncompressed video']]);

const decimal = (value) => Number(value.toFixed(2));

// pictureWords counts fields where they are interlaced, as in 1080i50.
function pictureWords({ width, height, frame_rate: rate, interlaced }) {
  const size = `${width}×${height}`;
  return `${RASTERS.has(size) ? height : size}${interlaced ? 'i' : 'p'}${rate ? decimal(interlaced ? 2 * rate : rate) : ''}`;
}

// formatWords takes a summary, or another node's sender in that form, and the report of a transport stream if there is one.
export function formatWords({ format, media_type: mediaType = '', media }, ts = undefined) {
  const encoding = mediaType.split('/')[1];
  if (ts?.bit_rate > 0) {
    const n = ts.programmes.length;
    return `${roughBitRate(ts.bit_rate)} with ${NUMBERS[n] ?? n} programme${n === 1 ? '' : 's'}`;
  }
  if (media.width && media.height) return [pictureWords(media), encoding !== 'raw' && encoding].filter(Boolean).join(', ');
  if (media.channels) return [plural(media.channels, 'channel'), encoding, media.sample_rate && `${decimal(media.sample_rate / 1000)} kHz`].filter(Boolean).join(', ');
  return NAMES.get(mediaType.toLowerCase()) ?? (mediaType || format);
}
