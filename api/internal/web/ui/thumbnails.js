// Keeps the pictures on the screen live. A picture that cannot be had is wiped, never left standing.

import { $ } from './dom.js';
import { getBlob } from './http.js';

const PERIOD_MS = 1000;
// A browser opens six connections to a host, and the status must never wait for one.
const AT_ONCE = 3;

const asked = new WeakMap(); // when each canvas last was, or Infinity while its answer is awaited
let running = 0;

function onScreen(canvas) {
  const { top, bottom, height } = canvas.getBoundingClientRect();
  return height > 0 && bottom > 0 && top < innerHeight;
}

// showThumbnails fetches those that are due. nearRows returns the rows that may have one.
export function showThumbnails(nearRows) {
  if (document.hidden) return;
  const due = nearRows()
    .map(({ endpoint, element }) => ({ endpoint, canvas: $('canvas', element) }))
    .filter(({ canvas }) => canvas && onScreen(canvas))
    .map((row) => ({ ...row, last: asked.get(row.canvas) ?? -PERIOD_MS }))
    .filter(({ last }) => performance.now() - last > 0.8 * PERIOD_MS)
    .sort((a, b) => a.last - b.last);
  for (const { endpoint, canvas } of due.slice(0, AT_ONCE - running)) refresh(endpoint, canvas).then(() => showThumbnails(nearRows));
}

async function refresh({ kind, status }, canvas) {
  const started = performance.now();
  running++;
  asked.set(canvas, Infinity);
  try {
    const picture = await createImageBitmap(await getBlob(`api/v1/${kind}s/${status.id}/thumbnail`));
    Object.assign(canvas, { width: picture.width, height: picture.height, title: '' });
    canvas.getContext('2d').drawImage(picture, 0, 0);
    picture.close();
  } catch (error) {
    Object.assign(canvas, { width: 160, height: 90, title: error.message });
    Object.assign(canvas.getContext('2d'), { font: '16px sans-serif', fillStyle: '#94a0b0', textAlign: 'center' }).fillText('No picture', 80, 50);
  }
  running--;
  asked.set(canvas, started);
}
