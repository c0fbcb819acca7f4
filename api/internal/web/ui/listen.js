// Plays one endpoint's sound. It reads the WAV itself, since an audio element can send no token and lags by seconds.

import { notify } from './dialog.js';
import { getStream } from './http.js';

// Sound plays this long after it arrives. What would play later than MAX_DELAY is left out.
const DELAY_SECONDS = 0.2;
const MAX_DELAY_SECONDS = 0.6;

export const listening = {
  // endpoint is the one that is heard, or null. onChange is called when that changes.
  endpoint: null,
  onChange: () => {},
  abort: null,

  // start takes the channels as the node's API does.
  async start(endpoint, channels) {
    this.abort?.abort();
    const { signal } = Object.assign(this, { endpoint, abort: new AbortController() }).abort;
    this.onChange();
    try {
      // The node ends the stream when the format changes.
      for (;;) await play(await getStream(`api/v1/${endpoint.kind}s/${endpoint.status.id}/listen?channels=${channels}`, signal));
    } catch (error) {
      if (signal.aborted) return;
      notify(`Stopped listening to ${endpoint.status.label}: ${error.message}`);
      this.stop();
    }
  },

  stop() {
    this.abort?.abort();
    this.endpoint = null;
    this.onChange();
  },
};

async function play(stream) {
  const reader = stream.getReader();
  let bytes = new Uint8Array();
  let format, context;
  let end = 0;
  try {
    for (let read; !(read = await reader.read()).done;) {
      bytes = join(bytes, read.value);
      if (!format) {
        if (!(format = readHeader(bytes))) continue;
        context = new AudioContext({ sampleRate: format.rate });
        bytes = bytes.subarray(format.start);
      }
      const frames = Math.floor(bytes.length / (format.channels * format.size));
      if (end < context.currentTime) end = context.currentTime + DELAY_SECONDS;
      if (frames > 0 && end < context.currentTime + MAX_DELAY_SECONDS) {
        const source = new AudioBufferSourceNode(context, { buffer: decode(bytes, frames, format) });
        source.connect(context.destination);
        source.start(end);
        end += frames / format.rate;
      }
      bytes = bytes.subarray(frames * format.channels * format.size);
    }
    if (!format) throw new Error('the node sent no sound');
  } finally {
    context?.close();
  }
}

function join(a, b) {
  const all = new Uint8Array(a.length + b.length);
  all.set(a);
  all.set(b, a.length);
  return all;
}

// readHeader returns nothing until the header is whole. The node writes the format first, and then the data.
function readHeader(bytes) {
  const view = new DataView(bytes.buffer);
  const start = bytes.length >= 20 ? 28 + view.getUint32(16, true) : Infinity;
  return bytes.length >= start && { start, channels: view.getUint16(22, true), rate: view.getUint32(24, true), size: view.getUint16(34, true) / 8 };
}

// decode keeps the top 16 bits of each sample.
function decode(bytes, frames, { channels, rate, size }) {
  const buffer = new AudioBuffer({ length: frames, numberOfChannels: channels, sampleRate: rate });
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  for (let channel = 0; channel < channels; channel++) {
    const samples = buffer.getChannelData(channel);
    for (let i = 0; i < frames; i++) samples[i] = view.getInt16((i * channels + channel + 1) * size - 2, true) / 32768;
  }
  return buffer;
}
